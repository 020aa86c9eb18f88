# The first base needs Node, npm and a shell. The second needs only glibc.
ARG BUILD_IMAGE=node:22-bookworm-slim
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /build
COPY package.json package-lock.json ./
RUN npm ci --omit=dev --ignore-scripts && npm rebuild bun
COPY scripts/build.ts scripts/
COPY src src
RUN node_modules/.bin/bun scripts/build.ts && mkdir -p /empty/data

FROM ${RUNTIME_IMAGE}
COPY --from=build /build/dist/concordance /usr/local/bin/concordance
# A new volume takes its owner from this directory.
COPY --from=build --chown=10001:10001 /empty/data /data
USER 10001:10001
ENV CONCORDANCE_LISTEN=0.0.0.0:4100 CONCORDANCE_DATA_DIR=/data
VOLUME /data
EXPOSE 4100
HEALTHCHECK --interval=5s --timeout=5s --start-period=30s CMD ["concordance", "status", "--local", "--timeout", "2s"]
ENTRYPOINT ["concordance"]
