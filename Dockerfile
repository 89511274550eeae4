# One image for the server, the sidecar and the admin commands. BASE needs Node, npm and a shell.
ARG BASE=docker.io/library/node:24-slim

FROM ${BASE} AS build
WORKDIR /build
COPY package.json package-lock.json ./
# The drivers become dependencies, and of the tools only the build's remain. The lock file still decides every version.
RUN npm pkg delete devDependencies peerDependencies peerDependenciesMeta \
  && npm pkg set "dependencies.pg=*" "dependencies.ioredis=*" \
    "devDependencies.tsx=*" "devDependencies.rolldown=*" "devDependencies.typescript=*" "devDependencies.@types/node=*"
# For a private registry, build with --secret id=npmrc,src=FILE. No layer keeps that file.
RUN --mount=type=secret,id=npmrc,target=/root/.npmrc npm ci --ignore-scripts --no-audit --no-fund
COPY LICENSE NOTICE tsconfig.json tsconfig.build.json ./
COPY scripts scripts
COPY ts ts
# Without --omit=peer, TypeScript would stay as an optional peer of valibot.
# npm's hidden lock file goes, because it can name the registry.
RUN npm run build \
  && npm pkg delete devDependencies \
  && npm prune --omit=dev --omit=peer --offline --ignore-scripts --no-audit --no-fund \
  && rm node_modules/.package-lock.json \
  && mkdir /package \
  && mv package.json LICENSE NOTICE dist node_modules /package \
  && chmod -R u=rwX,go=rX /package

FROM ${BASE}
COPY --from=build /package /opt/uma-macaroons
RUN ln -s /opt/uma-macaroons/dist/cli.js /usr/local/bin/uma-macaroons && mkdir /data && chown 1000:1000 /data
# The server listens for other containers, whatever flags it gets.
# A sidecar shares its service's network, so it stays on loopback.
ENV UMA_MACAROONS_DATA=/data UMA_MACAROONS_SERVE_HOST=0.0.0.0
# Kubernetes can check runAsNonRoot only against a number.
USER 1000:1000
# Nothing else is written, so the root file system may be read-only.
VOLUME /data
WORKDIR /data
EXPOSE 8400
ENTRYPOINT ["uma-macaroons"]
CMD ["serve"]
