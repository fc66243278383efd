# The service and the edge agent, without PyTorch. Build it from the repository's root.
FROM python:3.11.13-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/restwave \
    && /opt/restwave/bin/pip install --no-cache-dir --constraint deploy/constraints.txt ".[postgres,s3]"

FROM python:3.11.13-slim-bookworm
# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp restwave \
    && install -d -o restwave -g restwave -m 700 /var/lib/restwave /var/lib/restwave/broker \
    && install -d -o restwave -g restwave -m 755 \
        /run/restwave/postgres /run/restwave/client /run/restwave/https /run/restwave/public
COPY --from=build /opt/restwave /opt/restwave
COPY --chmod=644 deploy/make_secrets.py /opt/restwave/make_secrets.py
ENV PATH=/opt/restwave/bin:$PATH PYTHONUNBUFFERED=1 OMP_NUM_THREADS=1 RESTWAVE_DATA_DIR=/var/lib/restwave
USER 10001:10001
ENTRYPOINT ["restwave"]
CMD ["cloud", "serve"]
