# Build from the top of the repository: docker build -f deploy/Dockerfile -t mfdstream:0.2.0 .
FROM python:3.12-slim

# A volume for the archive takes its owner from this folder.
RUN install --directory --owner 10001 --group 10001 /history

WORKDIR /source
COPY pyproject.toml README.md ./
COPY deploy deploy
COPY stream stream
COPY models models
RUN pip install --no-cache-dir --constraint deploy/requirements.lock .

WORKDIR /
USER 10001:10001
ENV MFDSTREAM_STATUS_FILE=/tmp/status MPLCONFIGDIR=/tmp/matplotlib
HEALTHCHECK --interval=10s --start-period=30s CMD ["sh", "-c", "find /tmp/status -mmin -1 | xargs grep -qx ok"]
ENTRYPOINT ["mfdstream"]
CMD ["run"]
