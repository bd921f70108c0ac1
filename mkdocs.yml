site_name: digesterd
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false
hooks:
  - manual/hooks.py
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - Plant engineer:
      - plant-engineer.md
      - farm.md
      - history.md
      - files.md
      - install.md
      - commissioning.md
      - modbus.md
      - brokers.md
  - Operator:
      - operator.md
      - monitor.md
      - alarms.md
      - notifications.md
  - Control engineer:
      - control-engineer.md
      - hil.md
      - scenarios.md
      - ordinary.md
      - python.md
      - own-model.md
      - observers.md
      - architecture.md
  - Reference:
      - configuration.md
      - settings.md
      - control.md
      - model.md
      - farm-reference.md
      - faults.md
      - mqtt.md
      - storage.md
      - integrations.md
  - Figures:
      - results.md
      - real-plants.md
      - speed.md
