FROM node:24-bookworm AS build
WORKDIR /src
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
# With ioredis, which is an optional peer, so that the one image serves a fleet too.
RUN LOOPD_STRICT_BUILD=1 npm run build \
 && npm pkg delete devDependencies peerDependenciesMeta \
 && npm prune --ignore-scripts

FROM node:24-bookworm-slim
RUN apt-get update \
 && apt-get install --yes --no-install-recommends tini \
 && rm -rf /var/lib/apt/lists/*
COPY --from=build /src/package.json /opt/loopd/
COPY --from=build /src/node_modules /opt/loopd/node_modules
COPY --from=build /src/dist /opt/loopd/dist
COPY --from=build /src/config /opt/loopd/config
COPY config/container.yaml /etc/loopd/loopd.yaml
RUN ln -s /opt/loopd/dist/cli.js /usr/local/bin/loopd \
 && install --directory --owner node --group node --mode 700 /var/lib/loopd
USER node
ENV LOOPD_CONFIG=/etc/loopd/loopd.yaml
VOLUME /var/lib/loopd
HEALTHCHECK --interval=30s --timeout=5s --start-period=15s CMD ["loopd", "status"]
# tini reaps the orphans that commands leave behind.
ENTRYPOINT ["tini", "--", "loopd"]
CMD ["run"]
