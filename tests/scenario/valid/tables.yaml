groups: {file: groups.csv}
mixing: {contacts: {file: contacts.csv}}
time: {horizon: 100}
disease:
  R0: 2
  infectious: {dist: table, file: period.csv}
  infectivity: {shape: table, file: shedding.csv}
sweep:
  mixing.contacts.file: [contacts.csv, holidays.csv]
