# Three nodes on 127.0.0.1:4100, 4101 and 4102. To start them with a new key:
#   echo "CONCORDANCE_API_KEY=$(openssl rand -hex 32)" >> .env && docker compose up -d

x-node: &node
  build:
    context: .
    # Taken from the environment if set there.
    args: [BUILD_IMAGE, RUNTIME_IMAGE]
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-settings: &settings
  CONCORDANCE_API_KEY: "${CONCORDANCE_API_KEY:?set it in the environment or in .env, as .env.example shows}"
  CONCORDANCE_AGENT_API_KEY: "${CONCORDANCE_AGENT_API_KEY:-}"
  CONCORDANCE_FOLLOWER_WRITES: forward
  # A cluster is founded only once every listed node has said that it has none, so an emptied node cannot start a second.
  CONCORDANCE_BOOTSTRAP: "true"
  CONCORDANCE_JOIN: n1:4100,n2:4100,n3:4100

services:
  n1:
    <<: *node
    environment:
      <<: *settings
      CONCORDANCE_NODE_ID: n1
      CONCORDANCE_ADVERTISE: n1:4100
      CONCORDANCE_PUBLIC_URL: http://127.0.0.1:4100
    ports: ["127.0.0.1:4100:4100"]
    volumes: ["n1:/data"]

  n2:
    <<: *node
    environment:
      <<: *settings
      CONCORDANCE_NODE_ID: n2
      CONCORDANCE_ADVERTISE: n2:4100
      CONCORDANCE_PUBLIC_URL: http://127.0.0.1:4101
    ports: ["127.0.0.1:4101:4100"]
    volumes: ["n2:/data"]

  n3:
    <<: *node
    environment:
      <<: *settings
      CONCORDANCE_NODE_ID: n3
      CONCORDANCE_ADVERTISE: n3:4100
      CONCORDANCE_PUBLIC_URL: http://127.0.0.1:4102
    ports: ["127.0.0.1:4102:4100"]
    volumes: ["n3:/data"]

volumes:
  n1:
  n2:
  n3:
