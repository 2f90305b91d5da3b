# How the simulated census was drawn. The true rates are the study file's, but for those below.
seed: 2025
years: 2020-2025
members: {active: 13000, deferred: 1200, retired: 9500, disabled: 600, beneficiary: 900}
groups:
  plan:
    age_tier4: 40
    age_tier6: 36
    county_corrections_25: 5
    state_police_25_60ths: 3
    municipal_20: 4
    municipal_20_60ths: 8
    troopers_20_60ths: 4
hires:  # tier 4 is closed
  plan:
    age_tier6: 92
    county_corrections_25: 2
    state_police_25_60ths: 1
    municipal_20: 1
    municipal_20_60ths: 3
    troopers_20_60ths: 1
starting_pay: 48000
pension: 34000
past_increases: 0.007
assumptions:
  termination:  # a tenth more leave
    - where: {plan: [age_tier4, age_tier6]}
      table: tables/withdrawal_age_plans.csv
      multiplier: 1.1
    - where: {plan: county_corrections_25}
      table: tables/withdrawal_service_plans.csv
      multiplier: 2.2
    - {table: tables/withdrawal_service_plans.csv, multiplier: 1.1}
