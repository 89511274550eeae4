# Traefik in front of a service, with the uma-macaroons sidecar as its guard. It needs Traefik 3.7 or later.
# Start it in this folder, so that it finds the routes:
#
#   traefik --configFile=traefik.yml

# The API and the dashboard are off, because this file does not name them.
global:
  checkNewVersion: false
  sendAnonymousUsage: false

entryPoints:
  gateway:
    # In production, listen on a public address with TLS. The service and the sidecar stay on loopback.
    address: 127.0.0.1:8080
    transport:
      respondingTimeouts:
        # The default cuts an upload off after a minute.
        readTimeout: 1h
    http:
      # A token is made for one URL, so the path must stay as it was sent. The routes leave out // and dot segments.
      sanitizePath: false
      # Traefik always rewrites a ; in a query. This makes it %3B, because & would add a parameter.
      encodeQuerySemicolons: true

providers:
  file:
    filename: traefik-routes.yml
    watch: false

# The log has no headers by default. Do not add Authorization, because a refused token may still be unspent.
accessLog: {}
