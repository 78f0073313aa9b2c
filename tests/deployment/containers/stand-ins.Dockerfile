# Stand-ins for the official images, for a machine that reaches no image registry. stand-ins.sh writes the context.
FROM localhost/debian AS python
COPY python /opt/python
COPY wheels /wheels
ENV PATH=/opt/python/bin:/usr/sbin:/usr/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels

FROM localhost/debian AS nginx
COPY nginx /opt/nginx
ENV PATH=/opt/nginx/sbin:/usr/bin

FROM localhost/debian AS postgres
COPY postgresql /opt/postgresql
COPY postgres-entrypoint.sh /
RUN useradd --uid 999 --user-group postgres \
    && install --directory --owner postgres --group postgres --mode 2775 /var/run/postgresql \
    && install --directory --owner postgres --group postgres --mode 700 /var/lib/postgresql/data
ENV PATH=/opt/postgresql/bin:/usr/bin PGDATA=/var/lib/postgresql/data PGHOST=/var/run/postgresql LANG=C.UTF-8
STOPSIGNAL SIGINT
ENTRYPOINT ["bash", "/postgres-entrypoint.sh"]
