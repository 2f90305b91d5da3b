# How the simulated census was drawn. The true rates are the study file's, but for those below,
# which are the ones that the published study recommended.
seed: 2024
years: 2018-2023
members: {active: 9500, drop: 650, deferred: 450, retired: 6300, disabled: 250, beneficiary: 850}
men: 0.68
starting_pay: 36000
pension: 30000
past_increases: 0.01
assumptions:
  cola: 0.0165
  termination: {table: tables/termination_recommended.csv, per: 100}
  retirement: {table: tables/retirement_recommended.csv, per: 100, blank: 0, beyond: hold}
  disability:
    - {where: {service: <10}, rate: 0}
    - table: tables/disability.csv
      column: recommended
      per: 100
      interpolate: linear
      beyond: hold
  salary_increase: {table: tables/salary_increase.csv, column: recommended, per: 100, beyond: hold}
  drop_election:
    - {where: {age: <60}, rate: 0.85}
    - {where: {age: 60-64}, rate: 0.70}
    - {rate: 0.35}
  form_election:
    - {type: joint_50, where: {married: true}, rate: 0.20}
    - {type: joint_50, rate: 0}
