# Two shards: home, as in docker-compose.yml, and shard2 on 127.0.0.1:4103, 4104 and 4105. It also adds shard2 to a cluster
# that docker-compose.yml has started, without stopping that.
#   docker compose -f docker-compose.shards.yml up -d

include: [docker-compose.yml]

x-node: &node
  build:
    context: .
    args: [BUILD_IMAGE, RUNTIME_IMAGE]
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-settings: &settings
  CONCORDANCE_API_KEY: "${CONCORDANCE_API_KEY:?set it in the environment or in .env, as .env.example shows}"
  CONCORDANCE_AGENT_API_KEY: "${CONCORDANCE_AGENT_API_KEY:-}"
  CONCORDANCE_FOLLOWER_WRITES: forward
  CONCORDANCE_BOOTSTRAP: "true"
  CONCORDANCE_JOIN: n4:4100,n5:4100,n6:4100
  CONCORDANCE_SHARD: shard2
  CONCORDANCE_HOME: n1:4100,n2:4100,n3:4100

services:
  n4:
    <<: *node
    environment:
      <<: *settings
      CONCORDANCE_NODE_ID: n4
      CONCORDANCE_ADVERTISE: n4:4100
      CONCORDANCE_PUBLIC_URL: http://127.0.0.1:4103
    ports: ["127.0.0.1:4103:4100"]
    volumes: ["n4:/data"]

  n5:
    <<: *node
    environment:
      <<: *settings
      CONCORDANCE_NODE_ID: n5
      CONCORDANCE_ADVERTISE: n5:4100
      CONCORDANCE_PUBLIC_URL: http://127.0.0.1:4104
    ports: ["127.0.0.1:4104:4100"]
    volumes: ["n5:/data"]

  n6:
    <<: *node
    environment:
      <<: *settings
      CONCORDANCE_NODE_ID: n6
      CONCORDANCE_ADVERTISE: n6:4100
      CONCORDANCE_PUBLIC_URL: http://127.0.0.1:4105
    ports: ["127.0.0.1:4105:4100"]
    volumes: ["n6:/data"]

volumes:
  n4:
  n5:
  n6:
