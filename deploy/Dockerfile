# Build from the repository's root: docker build -f deploy/Dockerfile -t parker-stream .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY parker_stream parker_stream
RUN python -m venv /opt/parker && /opt/parker/bin/pip install --no-cache-dir --constraint constraints.txt '.[all]'

FROM python:3.11-slim
COPY --from=build /opt/parker /opt/parker
RUN useradd --uid 10001 --home-dir /var/lib/parker --create-home parker
ENV PATH=/opt/parker/bin:$PATH
USER 10001
WORKDIR /var/lib/parker
VOLUME /var/lib/parker
EXPOSE 9464
ENTRYPOINT ["parker-stream"]
CMD ["run", "/etc/parker/spec.toml", "--state-dir", "/var/lib/parker", "--metrics-host", "0.0.0.0", "--log-format", "json"]
