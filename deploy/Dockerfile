FROM python:3.11.13-slim-bookworm

WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY adaptive adaptive
COPY service service
COPY clients clients
RUN pip install --no-cache-dir -c constraints.txt '.[cluster,formats,sparkplug]' \
    && useradd --uid 10001 sparsetap \
    && install -d -o sparsetap /data /cache

USER 10001
WORKDIR /data
ENV NUMBA_CACHE_DIR=/cache SPARSETAP_DATA=/data SPARSETAP_HOST=0.0.0.0
# Kernels are compiled for the building machine's processor, and again at the first start on another kind.
RUN python -c "import sparsetap; sparsetap.warm_up()"

EXPOSE 8750
ENTRYPOINT ["sparsetap"]
CMD ["serve"]
