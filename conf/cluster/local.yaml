kind: local
workers: null     # processes; null is one a core, or fewer for a small study
dashboard: null   # a port on 127.0.0.1
