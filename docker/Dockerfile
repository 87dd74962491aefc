# From the top of a clone: docker build --platform linux/amd64 -f docker/Dockerfile -t mdfem .
FROM debian:13-slim

# The compiler and headers stay, because mdfem compiles its equations at run time.
# The gmsh wheel links to the GL and X libraries; with no display, VTK draws through Mesa's EGL.
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3-dev python3-venv \
        libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1 \
        libegl1 libgl1-mesa-dri \
    && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/venv/bin:$PATH
COPY . /opt/mdfem
RUN chmod -R a+rX /opt/mdfem \
    && python3 -m venv /opt/venv \
    && pip install --no-cache-dir -c /opt/mdfem/requirements-tested.txt "/opt/mdfem[fenicsx,gmsh]"

# /cache is open to all, since --user may name any uid.
RUN useradd --uid 1000 --no-create-home mdfem \
    && install -d -o mdfem -g mdfem /data \
    && install -d -m 1777 /cache

USER mdfem
WORKDIR /data
ENTRYPOINT ["sh", "/opt/mdfem/docker/entry.sh"]
CMD ["mdfem", "--help"]
