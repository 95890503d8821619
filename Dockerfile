# Any Debian-like image with Python 3.11 to 3.14, and its venv module, will do.
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
LABEL hushlink.stage=build
# For a package mirror. It is seen by this stage alone, which is not part of the image.
ARG PIP_INDEX_URL
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN python3 -m venv /opt/hushlink
COPY requirements.txt /src/
# Only analysis and figures use these, and they would be two thirds of what is installed.
ARG ANALYSIS=no
RUN if [ "$ANALYSIS" = no ]; then \
        sed -Ei '/^(scipy|matplotlib|contourpy|cycler|fonttools|kiwisolver|pillow|pyparsing)==/d' \
            /src/requirements.txt; \
    fi \
    && /opt/hushlink/bin/pip install -r /src/requirements.txt
COPY . /src
RUN /opt/hushlink/bin/pip install --no-deps /src \
    && /opt/hushlink/bin/pip uninstall --yes pip setuptools

FROM ${BASE}
RUN useradd --uid 10001 --create-home hushlink && install -d -o hushlink /data
COPY --from=build /opt/hushlink /opt/hushlink
COPY hushlink/demo/configs /etc/hushlink
ENV PATH=/opt/hushlink/bin:$PATH LANG=C.UTF-8 PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
ENTRYPOINT ["hushlink"]
CMD ["--help"]
