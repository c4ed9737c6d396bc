# The starter configuration's deployments. `flexbid deployments` prints your own.
name: flexbid
pull:
- prefect.deployments.steps.set_working_directory:
    directory: /
deployments:
- name: my-portfolio-bid-day-ahead
  entrypoint: flows.live.bid_auction
  parameters:
    config_path: '{{ $FLEXBID_CONFIG }}'
    auction: day_ahead
  schedules:
  - cron: 30 11 * * *
    timezone: Europe/Madrid
  tags:
  - flexbid
  work_pool:
    name: flexbid
- name: my-portfolio-clear-day-ahead
  entrypoint: flows.live.clear_auction
  parameters:
    config_path: '{{ $FLEXBID_CONFIG }}'
    auction: day_ahead
  schedules:
  - cron: 0 13 * * *
    timezone: Europe/Madrid
  tags:
  - flexbid
  work_pool:
    name: flexbid
- name: my-portfolio-bid-intraday-1
  entrypoint: flows.live.bid_auction
  parameters:
    config_path: '{{ $FLEXBID_CONFIG }}'
    auction: intraday_1
  schedules:
  - cron: 30 14 * * *
    timezone: Europe/Madrid
  tags:
  - flexbid
  work_pool:
    name: flexbid
- name: my-portfolio-clear-intraday-1
  entrypoint: flows.live.clear_auction
  parameters:
    config_path: '{{ $FLEXBID_CONFIG }}'
    auction: intraday_1
  schedules:
  - cron: 20 15 * * *
    timezone: Europe/Madrid
  tags:
  - flexbid
  work_pool:
    name: flexbid
- name: my-portfolio-settle
  entrypoint: flows.live.settle_days
  parameters:
    config_path: '{{ $FLEXBID_CONFIG }}'
  schedules:
  - cron: 45 * * * *
    timezone: UTC
  tags:
  - flexbid
  work_pool:
    name: flexbid
- name: my-portfolio-backfill
  entrypoint: flows.trading.backfill
  parameters:
    config_path: '{{ $FLEXBID_CONFIG }}'
    strategies:
    - stochastic
  schedules: []
  tags:
  - flexbid
  work_pool:
    name: flexbid
- name: my-portfolio-guard
  entrypoint: flows.live.guard_gates
  parameters:
    config_path: '{{ $FLEXBID_CONFIG }}'
  schedules:
  - cron: 32,34,36,38,40,42,44,46,48,50,52,54,56,58 11 * * *
    timezone: Europe/Madrid
  - cron: 32,34,36,38,40,42,44,46,48,50,52,54,56,58 14 * * *
    timezone: Europe/Madrid
  tags:
  - flexbid
  work_pool:
    name: flexbid
