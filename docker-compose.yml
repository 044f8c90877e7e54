# A demo network: `docker compose up`, then open http://localhost:8000/#token=demo.
# Its passwords are public and its clock runs fast. For a real network see docs/operate/deploy.md.

x-chirpstack: &chirpstack
  image: chirpstack/chirpstack:4.19.0
  environment:
    POSTGRESQL_DSN: postgres://chirpstack:chirpstack@postgres/chirpstack?sslmode=disable
    REDIS_URL: redis://redis/
    MQTT_SERVER: tcp://mosquitto:1883/
    API_BIND: 0.0.0.0:8080
    API_SECRET: only-for-the-demo
    ADR_PLUGIN_FILE: /setup/chirptune.js

services:
  postgres:
    image: postgres:15.14-alpine
    restart: unless-stopped
    environment:
      POSTGRES_PASSWORD: postgres
    volumes:
      - ./deploy/compose/databases.sql:/docker-entrypoint-initdb.d/databases.sql:ro
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that runs databases.sql listens only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
      interval: 2s
      retries: 60

  redis:
    image: redis:7.4.2-alpine
    restart: unless-stopped
    # ChirpStack keeps only frame logs and locks here.
    command: [redis-server, --save, ""]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 60

  mosquitto:
    image: eclipse-mosquitto:2.0.21
    restart: unless-stopped
    volumes:
      - ./deploy/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  # `plugin` and `api-key` run once, and as root because a new volume belongs to root.
  plugin:
    image: chirptune-demo
    pull_policy: build
    build:
      context: .
      args:
        EXTRAS: "[demo]"
    user: root
    entrypoint: [sh, -c, chirptune plugin > /setup/chirptune.js]
    volumes:
      - setup:/setup
    healthcheck:
      disable: true

  api-key:
    <<: *chirpstack
    user: root
    entrypoint: [sh, /create-api-key.sh, /etc/chirpstack, /setup/token]
    volumes:
      - ./deploy/chirpstack:/etc/chirpstack:ro
      - ./deploy/compose/create-api-key.sh:/create-api-key.sh:ro
      - setup:/setup
    depends_on:
      postgres: { condition: service_healthy }
      redis: { condition: service_healthy }

  chirpstack:
    <<: *chirpstack
    command: [-c, /etc/chirpstack]
    restart: unless-stopped
    ports:
      - 127.0.0.1:8080:8080
    volumes:
      - ./deploy/chirpstack:/etc/chirpstack:ro
      - setup:/setup:ro
    depends_on:
      api-key: { condition: service_completed_successfully }
      plugin: { condition: service_completed_successfully }
      mosquitto: { condition: service_started }

  # The image has its own health check. The devices also wait until /readyz finds ChirpStack.
  chirptune:
    image: chirptune-demo
    pull_policy: never
    entrypoint:
      - sh
      - -c
      - CHIRPTUNE_CHIRPSTACK_TOKEN=$$(cat /setup/token) exec chirptune serve --host 0.0.0.0 --port 8000
    restart: unless-stopped
    environment:
      CHIRPTUNE_DATABASE_URL: postgresql://chirptune:chirptune@postgres/chirptune
      CHIRPTUNE_MQTT_URL: mqtt://mosquitto:1883
      CHIRPTUNE_CHIRPSTACK_URL: http://chirpstack:8080
      CHIRPTUNE_API_TOKEN: demo
      CHIRPTUNE_CLOCK_SPEED: "20"
      CHIRPTUNE_DOWNLINK_DUTY_CYCLE: "0.01"
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - setup:/setup:ro
    depends_on:
      chirpstack: { condition: service_started }

  devices:
    image: chirptune-demo
    pull_policy: never
    entrypoint:
      - sh
      - -c
      - >-
        CHIRPTUNE_CHIRPSTACK_TOKEN=$$(cat /setup/token) exec chirptune demo --keep-running
        --chirpstack-url http://chirpstack:8080 --mqtt-url mqtt://mosquitto:1883
        --service-url http://chirptune:8000 --speed 20
    restart: unless-stopped
    environment:
      CHIRPTUNE_API_TOKEN: demo
    volumes:
      - setup:/setup:ro
    healthcheck:
      disable: true
    depends_on:
      chirptune: { condition: service_healthy }

volumes:
  postgres:
  mosquitto:
  setup:
