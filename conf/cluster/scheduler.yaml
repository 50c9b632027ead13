kind: scheduler
address: null     # tls://host:8786 or tcp://host:8786
tls_ca_file: null
tls_cert: null
tls_key: null     # may be left out if tls_cert holds the key
timeout: 10       # seconds to wait for an answer
