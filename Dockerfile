FROM python:3.11-slim AS build
RUN python -m venv /opt/gfmartini
WORKDIR /source
COPY requirements/runtime.txt .
RUN /opt/gfmartini/bin/pip install --no-cache-dir --require-hashes --requirement runtime.txt
COPY . .
RUN /opt/gfmartini/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim
COPY --from=build /opt/gfmartini /opt/gfmartini
RUN useradd --uid 10001 --create-home gfmartini && install -d -o gfmartini -m 700 /data
USER 10001
WORKDIR /home/gfmartini
ENV PATH=/opt/gfmartini/bin:$PATH NUMBA_CACHE_DIR=/home/gfmartini/kernels GFMARTINI_DATA_DIR=/data
# On another kind of CPU, workers compile again before they take a task.
RUN python -c "from gfmartini.recon.pipeline import warm_up; warm_up()"
EXPOSE 8000 9002
CMD ["gfmartini", "serve", "--host", "0.0.0.0"]
