FROM python:3.11-slim-bookworm AS build
ENV PIP_PYTHON=/opt/fgaops/bin/python
WORKDIR /src
COPY requirements/runtime.txt requirements/
RUN python -m venv --without-pip /opt/fgaops \
    && pip install --no-cache-dir --no-compile --require-hashes -r requirements/runtime.txt \
    && find /opt/fgaops -regex '.*\.\(c\|h\|pxd\|pxi\|pyi\|pyx\)' -delete
COPY pyproject.toml README.md ./
COPY operator operator
RUN pip install --no-cache-dir --no-compile --no-deps .

FROM python:3.11-slim-bookworm
RUN python -B -m pip uninstall --yes pip setuptools wheel \
    && rm -r "$(python -B -c 'import ensurepip; print(*ensurepip.__path__)')"
COPY --from=build /opt/fgaops /opt/fgaops
ENV PATH=/opt/fgaops/bin:$PATH
# Leaves bytecode for just the modules that start-up needs: a pod cannot write any.
RUN python -c 'import fgaops.cli, fgaops.language.grammar, fgaops.gateway.server, fgaops.runtime.operator'
ENV PYTHONDONTWRITEBYTECODE=1 \
    PYTHONUNBUFFERED=1
USER 65532:65532
EXPOSE 8080 9464
# PID 1 loses a signal that it has no handler for. A blocked one waits until fgaops has one.
ENTRYPOINT ["env", "--block-signal=TERM", "fgaops"]
CMD ["run"]
