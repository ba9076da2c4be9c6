# yaml-language-server: $schema=./loopd.schema.json
#
# Paths are relative to this file. "loopd check" validates it, and "loopd reload" applies a change.
version: 1

jobs:
  # Runs once for each file that lands in ./inbox, when the file is complete.
  count-words:
    watch: { path: ./inbox, catchUp: true } # catchUp: also those that land while loopd is down
    run: [wc, -w, "{path}"] # a list runs with no shell, so any file name is safe

  # nightly:
  #   cron: "30 2 * * *"
  #   timezone: Europe/Berlin
  #   run: ./backup.sh | gzip > backup.gz # text runs in /bin/sh
  #   timeout: 1h
  #   retry: { attempts: 3, backoff: 1m }

  # rebuild:
  #   watch: ./src
  #   debounce: 200ms # a burst of saves is one run
  #   onBusy: restart
  #   run: npm run build
