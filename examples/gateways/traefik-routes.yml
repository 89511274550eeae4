# The routes for traefik.yml. Traefik reads this file as a Go template.
{{ $sidecar := env "SIDECAR_ADDRESS" | default "127.0.0.1:8401" }}
{{ $service := env "SERVICE_ADDRESS" | default "127.0.0.1:3000" }}

# A service may read these spellings as another path than Traefik does, so they have no route. Some decode twice.
{{ $unambiguous := "!PathRegexp(`(?i)//|[;\\x5c\\x00]|%(25)*(00|2f|5c)|/(\\.|%(25)*2e){1,2}(/|%(25)*3b|$)`)" }}
{{ $reads := "(Method(`GET`) || Method(`HEAD`))" }}

http:
  # A request that matches no router gets 404. A token works once, so give each route one check only.
  # Do not put a stricter route below a laxer one: the service may take /albums/ADMIN for /albums/admin.
  routers:
    # A browser's CORS preflight has no token. The sidecar answers it by its --cors-origin, and the service never sees it.
    preflight:
      rule: 'Method(`OPTIONS`) && HeaderRegexp(`Origin`, `.`) && HeaderRegexp(`Access-Control-Request-Method`, `.`)'
      # The other routers' priorities are the lengths of their rules.
      priority: 100000
      middlewares: [preflight]
      service: sidecar

    # Every route below must name these two as its parents. After an upgrade to h2c, further requests would meet no
    # check, and Traefik does not show Upgrade to the sidecar. So only a WebSocket's upgrade is passed on.
    websocket:
      rule: '{{ $unambiguous }} && HeaderRegexp(`Upgrade`, `(?i)^websocket$`)'
      middlewares: [only-websocket]
    plain:
      rule: '{{ $unambiguous }} && !HeaderRegexp(`Upgrade`, `(?i)^websocket$`)'
      middlewares: [no-upgrade]

    metadata:
      parentRefs: [websocket, plain]
      rule: '{{ $reads }} && PathRegexp(`^/\.well-known/oauth-protected-resource(/|$)`)'
      service: sidecar
    read-albums:
      parentRefs: [websocket, plain]
      rule: '{{ $reads }} && PathRegexp(`^/albums(/|$)`)'
      middlewares: [check-read]
      service: service
    write-albums:
      parentRefs: [websocket, plain]
      rule: '!{{ $reads }} && PathRegexp(`^/albums(/|$)`)'
      middlewares: [check-write]
      service: service
    profile:
      parentRefs: [websocket, plain]
      rule: '{{ $reads }} && PathRegexp(`^/profile(/|$)`)'
      middlewares: [check-profile]
      service: service
    reports:
      parentRefs: [websocket, plain]
      rule: '{{ $reads }} && PathRegexp(`^/reports(/|$)`)'
      middlewares: [check-admin]
      service: service

  # Traefik gives the sidecar's refusals to the caller unchanged.
  # Do not set authRequestHeaders: the sidecar must see all of the sender's headers, so that it can refuse forged ones.
  middlewares:
    check-read:
      forwardAuth: &check
        address: http://{{ $sidecar }}/check/photos:read
        # Otherwise a sender whose X-Forwarded headers are trusted could say which request is checked.
        trustForwardHeader: false
        authResponseHeaders: [Uma-Sub, Uma-Sub-Iss, Uma-Client, Uma-Scope, Uma-Claims, Uma-Via, Uma-Bearer, Uma-Deferred, Uma-Body-Hash]
        maxResponseBodySize: 65536
    check-write:
      forwardAuth:
        <<: *check
        address: http://{{ $sidecar }}/check/photos:write
    check-profile:
      forwardAuth:
        <<: *check
        address: http://{{ $sidecar }}/check/profile:read
    check-admin:
      forwardAuth:
        <<: *check
        address: http://{{ $sidecar }}/check;roles=admin/photos:read
    preflight:
      replacePath:
        path: /preflight
    only-websocket:
      headers:
        customRequestHeaders: { Upgrade: websocket }
    no-upgrade:
      headers:
        customRequestHeaders: { Upgrade: "" }

  services:
    sidecar:
      loadBalancer:
        servers:
          - url: http://{{ $sidecar }}
    # The service also gets the token, to extend it.
    service:
      loadBalancer:
        servers:
          - url: http://{{ $service }}
