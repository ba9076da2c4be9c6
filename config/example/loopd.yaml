# yaml-language-server: $schema=../loopd.schema.json
stateDir: ./state

jobs:
  count-words:
    watch: ./inbox
    handler: { module: ./word-counter.js, method: count }
