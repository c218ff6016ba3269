# From the top of the checkout:  docker build -f docker/Dockerfile -t tomo-hpc .
FROM debian:12-slim
COPY pyproject.toml README.md LICENSE /opt/tomo-hpc/
COPY scripts/install.sh /opt/tomo-hpc/scripts/
COPY tomo_hpc /opt/tomo-hpc/tomo_hpc
RUN PACKAGE=/opt/tomo-hpc PIP_NO_CACHE_DIR=1 bash /opt/tomo-hpc/scripts/install.sh \
    && rm -rf /var/lib/apt/lists/*
# A container has no ssh, and its user is often root. Apptainer would bring in the host's ~/.local.
ENV PATH=/opt/tomo-hpc/.venv/bin:$PATH OMPI_MCA_plm_rsh_agent="" PYTHONNOUSERSITE=1 \
    OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
WORKDIR /data
CMD ["tomo-hpc", "--help"]
