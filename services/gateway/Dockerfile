# One address in front of any number of twin replicas.
ARG HAPROXY_IMAGE=haproxy:3.0.12
FROM ${HAPROXY_IMAGE}
COPY haproxy.cfg /etc/roadtwin/haproxy.cfg
ENV TWIN_HOST=twin
USER haproxy
EXPOSE 8000
STOPSIGNAL SIGTERM
CMD ["haproxy", "-W", "-db", "-f", "/etc/roadtwin/haproxy.cfg"]
