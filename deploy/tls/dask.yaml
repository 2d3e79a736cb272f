# Mutual TLS for every connection. Each process reads only ca.pem and the files of its own role.
distributed:
  comm:
    require-encryption: true  # certificates alone would still allow tcp://
    default-scheme: tls
    tls:
      min-version: 1.3
      ca-file: '/etc/dnorta/tls/ca.pem'
      scheduler:
        cert: '/etc/dnorta/tls/scheduler.pem'
        key: '/etc/dnorta/tls/scheduler.key'
      worker:
        cert: '/etc/dnorta/tls/worker.pem'
        key: '/etc/dnorta/tls/worker.key'
      client:
        cert: '/etc/dnorta/tls/client.pem'
        key: '/etc/dnorta/tls/client.key'
