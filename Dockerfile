# Any Debian-like image with Python 3.15 or later, and its venv module, will do.
ARG BASE=python:3.15-slim

FROM ${BASE} AS build
RUN python -m venv /opt/cytorisk
ENV PATH=/opt/cytorisk/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
COPY requirements/serve.txt /requirements/
RUN pip install --quiet --no-deps --requirement /requirements/serve.txt
COPY . /source
RUN pip install --quiet --no-deps /source

FROM build AS build-train
RUN pip install --quiet --no-deps --requirement /source/requirements/train.txt
RUN NUMBA_CACHE_DIR=/opt/cytorisk/compiled python -c "from training.parallel import load_solver; load_solver()"

FROM build AS build-postgresql
RUN pip install --quiet --no-deps --requirement /source/requirements/postgresql.txt

FROM ${BASE} AS runtime
# Any other user can write to the volumes as a member of group 0, which OpenShift and the Compose file both add.
RUN useradd --uid 10001 --user-group --no-create-home cytorisk \
    && install --directory --owner 10001 --group 0 --mode 775 /models \
    && install --directory --owner 10001 --group 0 --mode 770 /records
# Only /tmp and the volumes are written to, so the root can be read-only.
ENV PATH=/opt/cytorisk/bin:$PATH HOME=/tmp PYTHONDONTWRITEBYTECODE=1
USER 10001:10001
ENTRYPOINT ["cytorisk"]

FROM runtime AS train
COPY --from=build-train /opt/cytorisk /opt/cytorisk
# numba reads only a cache that it can write to. On another kind of processor, it compiles into this copy.
ENV NUMBA_CACHE_DIR=/tmp/compiled
ENTRYPOINT ["sh", "-c", "cp -RT /opt/cytorisk/compiled \"$NUMBA_CACHE_DIR\"; exec cytorisk \"$@\"", "cytorisk"]
CMD ["train", "--out", "/models"]

FROM runtime AS serving
ENV CYTORISK_HOST=0.0.0.0
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["python", "-m", "service.healthcheck"]
CMD ["serve"]

FROM serving AS serve-postgresql
COPY --from=build-postgresql /opt/cytorisk /opt/cytorisk

FROM serving AS serve
COPY --from=build /opt/cytorisk /opt/cytorisk
