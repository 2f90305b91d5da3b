# A city utility's pension plan. The members are simulated.
#
# Published: the tables, provisions, elections, economic inputs and funding rules, from the 2019-2023
#   experience study of the Sewerage and Water Board of New Orleans (Rudd and Wisdom, 2024).
# Simulated: every member (see simulation.yaml), and so the assets, gains and layer balances, which
#   are scaled to the simulated plan.
# Assumed: each line marked so. MP-2020 stands in for MP-2021, which is not built in.
format: 1
name: City Utility Retirement System (simulated)
simulated: true

census:
  files: census/*.csv

plan:
  retirement:
    - {age: 60, service: 5, reduced: true}
    - {age: 62, service: 5}
    - {service: 30}
    - {points: 80}
    - {age: 70}
  vesting: 5
  forms:
    life: {}
    joint_50: {survivor: 0.5, factor: 0.92}  # the factor is assumed
  benefits:
    accrual: [{rate: 0.025, years: 25}, {rate: 0.04}]
    max_share: 1
    pay: {average: 3}
    cap: {amount: 280000, indexed: inflation}
    early: {rate: 0.03, before: 62}
    deferred_age: 62  # assumed
    contributions: {rate: 0.06, interest: 0.02}  # the interest is assumed
    drop: 5
    disability: {service: 10}
    cola: {share: 1, min: 0, max: 0.02, compound: false, from_age: 65}

assumptions:
  interest: 0.07
  inflation: 0.025
  cola: 0.02
  wage_growth: 0.03  # assumed: the growth of starting pay
  termination: {table: tables/termination_current.csv, per: 100}
  retirement: {table: tables/retirement_current.csv, per: 100, blank: 0, beyond: hold}
  disability:
    - {where: {service: <10}, rate: 0}
    - {table: tables/disability.csv, column: current, per: 100, interpolate: linear, beyond: hold}
  active_mortality:
    - {where: {sex: M}, table: PubG-2010 Employee, multiplier: 1.22, improvement: &men {scale: MP-2019, multiplier: 0.86}}
    - {table: PubG-2010 Employee, multiplier: 1.19, improvement: &women {scale: MP-2019, multiplier: 0.79}}
  retiree_mortality:
    - {where: {sex: M}, table: PubG-2010 Retiree, multiplier: 1.22, improvement: *men}
    - {table: PubG-2010 Retiree, multiplier: 1.19, improvement: *women}
  disabled_mortality: {table: PubNS-2010 Disabled Retiree, improvement: {scale: MP-2019}}  # assumed
  beneficiary_mortality: {table: Pub-2010 Contingent Survivor, multiplier: 1.2, improvement: {scale: MP-2019}}  # assumed
  salary_increase: {table: tables/salary_increase.csv, column: current, per: 100, beyond: hold}
  drop_election:
    - {where: {age: <60}, rate: 0.90}
    - {where: {age: 60-64}, rate: 0.60}
    - {rate: 0.30}
  refund_election: {rate: 0.75}
  married: {rate: 0.85}
  spouse_age_gap: {rate: 2}
  form_election:
    - {type: joint_50, where: {married: true}, rate: 0.25}
    - {type: joint_50, rate: 0}
  unused_leave: {rate: 0.5}

studies:
  termination:
    by: [age, service]
    select: 5
    recommend: {round: 0.001}
  retirement:
    recommend:
      move: 0.5
      round: 0.005
      reason: Moved only halfway, because the pandemic changed when people retired.
  disability:
    recommend:
      scale: 0.25
      reason: Disabilities were far fewer than expected, at every age.
  retiree_mortality:
    recommend:
      clauses:
        - {where: {sex: M}, table: PubG-2010 Retiree, multiplier: 1.21, improvement: {scale: MP-2020, multiplier: 0.91}}
        - {table: PubG-2010 Retiree, multiplier: 1.19, improvement: {scale: MP-2020, multiplier: 0.82}}
      reason: The plan's deaths are too few, so the state's mortality relative to the nation's is used.
  beneficiary_mortality:
    credibility:
      # The state's death rates over the nation's, as a multiple of the 120% that is assumed now.
      reference:
        - {where: {sex: M}, file: tables/age_adjusted_death_rates.csv, column: louisiana_male, over: us_male, assumed: 1.2}
        - {file: tables/age_adjusted_death_rates.csv, column: louisiana_female, over: us_female, assumed: 1.2}
  salary_increase:
    weight: salary
    recommend: {round: 0.0005}
  drop_election:
    bands: {age: [<60, 60-64, 65+]}
    graduate: observed
    recommend: {round: 0.05}
  refund_election: {recommend: &as_assumed {keep: true, reason: Experience was close to the assumption.}}
  married: {recommend: *as_assumed}
  spouse_age_gap: {recommend: *as_assumed}
  unused_leave: {recommend: *as_assumed}

economics:
  inflation:
    periods: [10, 30, 55]
  cola:
    index: CPI-W
    through: 2023-08
    periods: [10, 30, 45]
    recommend: 0.0165
    reason: In years of low inflation the corridor pays less than 2%, and it never pays more.
  returns:
    asset_classes:
      file: tables/asset_classes.csv
      per: 100
      columns:
        account_share: account_share_pct
        allocation: allocation_pct
        return: real_return_selected_pct
        low: real_return_low_pct
        high: real_return_high_pct
    real: true
    expenses: 0.0035
    recommend: 0.07

valuation:
  low_default_risk: 0.045  # assumed

funding:
  assets:
    market: 2270000000
    smoothing: 7
    corridor: [0.7, 1.3]
    gains: {2018: -210000000, 2019: 240000000, 2020: 90000000, 2021: 150000000, 2022: -480000000, 2023: 130000000}
  amortization:
    gain_loss: 25
    amendment: 15
    layers:
      - {source: transition, balance: 900000000, years: 26}

scenarios:
  ten-year vesting:
    plan: {vesting: 10}
  3% for the first 25 years:
    plan: {benefits: {accrual: [{rate: 0.03, years: 25}, {rate: 0.04}]}}
  $130,000 cap:
    plan: {benefits: {cap: {amount: 130000}}}
