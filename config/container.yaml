# The container's config until one is mounted at /etc/loopd/loopd.yaml. Keep this stateDir in yours.
stateDir: /var/lib/loopd
# Under the 10 seconds that "docker stop" allows.
shutdownTimeout: 4s
jobs: {}
