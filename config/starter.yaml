# yaml-language-server: $schema=./loopd.schema.json
#
# Paths are relative to this file. "loopd check" validates it, and "loopd reload" applies a change.
version: 1

# include: [conf.d/*.yaml] # further files with jobs
# defaults: { timeout: 1h, onFailure: alert } # for each job that does not say otherwise
# limits: { disk: 1 } # how many runs at once, over all jobs with "limit: disk"
# http: { port: 8377 } # for webhooks, on loopback unless you add a host
# metrics: { port: 9464 } # for Prometheus, which needs "host: 0.0.0.0" to reach into a container

jobs:
  # Runs once for each file that lands in ./inbox, when the file is complete.
  count-words:
    watch: { path: ./inbox, catchUp: true } # catchUp: also those that land while loopd is down
    run: [wc, -w, "{path}"] # a list runs with no shell, so any file name is safe

  # nightly:
  #   cron: "30 2 * * *"
  #   timezone: Europe/Berlin
  #   jitter: 30m # later by a fixed part of this, which differs between machines
  #   run: ./backup.sh | gzip > backup.gz # text runs in /bin/sh
  #   envFile: ./backup.env # NAME=value lines, read at each run
  #   secrets: [BACKUP_PASSWORD] # its value is masked in the log and the history
  #   limit: disk
  #   timeout: 1h
  #   retry: { attempts: 3, backoff: 1m }
  #   heartbeat: https://monitor.example/ping/abc # pinged as each run starts and ends
  #   expectEvery: 26h # onFailure is posted if it goes this long without a success

  # rebuild:
  #   watch: ./src
  #   debounce: 200ms # a burst of saves is one run
  #   onBusy: restart
  #   run: npm run build

  # deploy: # at /hooks/deploy
  #   webhook: { scheme: github, secret: "${HOOK_SECRET}", events: [push] }
  #   run: ./deploy.sh
  #   onSuccess: [rebuild]

  # alert:
  #   request: { url: "${CHAT_URL}", json: { text: "{summary}" } }
  #   retry: 5
