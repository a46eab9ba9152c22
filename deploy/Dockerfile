# From a checkout: docker build -f deploy/Dockerfile -t conure .
FROM node:22-bookworm AS build
WORKDIR /src
COPY . .
RUN npm ci --ignore-scripts --no-audit --no-fund \
 && npm pack --pack-destination /tmp \
 && npm install --global --prefix /opt/conure --no-audit --no-fund /tmp/conure-*.tgz
# One offline chat fills the code cache, which the running container cannot write.
WORKDIR /tmp/first-run
RUN /opt/conure/bin/conure init --yes && echo hello | /opt/conure/bin/conure chat

FROM node:22-bookworm-slim
COPY --from=build /opt/conure /opt/conure
ENV PATH=/opt/conure/bin:$PATH
RUN install -d -o node -g node -m 700 /conure
USER node
WORKDIR /conure
VOLUME /conure
ENTRYPOINT ["conure"]
CMD ["start"]
