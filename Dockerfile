FROM python:3.11.13-slim-bookworm AS build

# The compose demo sets this to "[demo]", for the virtual devices.
ARG EXTRAS=""
WORKDIR /source

# The dependencies get a layer of their own, which a change to the code does not rebuild.
COPY pyproject.toml .
COPY service/chirptune/__init__.py service/chirptune/
RUN touch README.md \
    && python -m venv /opt/chirptune \
    && /opt/chirptune/bin/pip install --no-cache-dir ".${EXTRAS}"

COPY . .
RUN /opt/chirptune/bin/pip install --no-cache-dir --no-deps --force-reinstall .

FROM python:3.11.13-slim-bookworm

RUN useradd --uid 10001 --create-home --home-dir /var/lib/chirptune chirptune
COPY --from=build /opt/chirptune /opt/chirptune

# Numba keeps compiled code beside the source unless told otherwise, and that is read-only here.
ENV PATH=/opt/chirptune/bin:$PATH \
    NUMBA_CACHE_DIR=/var/lib/chirptune/numba \
    PYTHONUNBUFFERED=1
USER 10001
WORKDIR /var/lib/chirptune
EXPOSE 8000
HEALTHCHECK --interval=5s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]

# Beyond loopback the service insists on CHIRPTUNE_API_TOKEN.
ENTRYPOINT ["chirptune"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
