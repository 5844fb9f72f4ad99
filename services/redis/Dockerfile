# Where the twins live. Only the other containers can reach it.
ARG REDIS_IMAGE=redis:7.4.7-bookworm
FROM ${REDIS_IMAGE}
COPY redis.conf /etc/roadtwin/redis.conf
USER redis
CMD ["redis-server", "/etc/roadtwin/redis.conf"]
