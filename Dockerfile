# Any Debian-like image with Python 3.11 to 3.15 and its venv module will do.
ARG BASE_IMAGE=python:3.11-slim

# The wheels and the source stay in this stage, and so out of the image.
FROM ${BASE_IMAGE} AS build

ENV PATH=/opt/bellroute/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN python3 -m venv /opt/bellroute
WORKDIR /source

# With any wheel in wheels/, the build uses those alone and needs no network.
COPY wheels /wheels
RUN if ls /wheels/*.whl >/dev/null 2>&1; then \
        printf '[global]\nno-index = true\nfind-links = /wheels\n' >/etc/pip.conf; \
    fi

# The libraries come first, so that a change to the code does not install them again.
COPY constraints.txt pyproject.toml ./
RUN python -c "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
print(*project['dependencies'], sep='\n')" >requirements.txt \
    && pip install --quiet --constraint constraints.txt --requirement requirements.txt

COPY . .
RUN pip install --quiet --no-deps .

FROM ${BASE_IMAGE}
# A new volume takes the owner of the folder that it covers, so a service can write to it.
RUN groupadd --gid 10001 bellroute \
    && useradd --uid 10001 --gid 10001 --create-home bellroute \
    && install -d -o bellroute -g bellroute /data /data/runs \
        $(printf '/tokens/%s ' control job a b c d e f g h) \
    && install -d -m 1777 /cache
COPY --from=build /opt/bellroute /opt/bellroute

ENV PATH=/opt/bellroute/bin:$PATH PYTHONUNBUFFERED=1 LANG=C.UTF-8
# A policy's module is looked for here, by its name only: the folder is not on the import path.
ENV POLICY_FOLDER=/files
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["bellroute"]
CMD ["--help"]
