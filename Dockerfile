FROM python:3.11-slim AS build
WORKDIR /source
RUN python -m venv /opt/margin-admin
COPY requirements/ requirements/
RUN /opt/margin-admin/bin/pip install --no-cache-dir -r requirements/runtime.txt
COPY . .
# runtime.txt leaves out the S3 extra, whose pins are in dev.txt. As a constraint, that installs nothing itself.
RUN /opt/margin-admin/bin/pip install --no-cache-dir -c requirements/dev.txt ".[s3]"

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home --home-dir /var/lib/margin-admin margin
COPY --from=build /opt/margin-admin /opt/margin-admin
ENV PATH=/opt/margin-admin/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    MARGIN_ADMIN_HOME=/var/lib/margin-admin \
    MARGIN_ADMIN_PRODUCTION=true
USER 10001
WORKDIR /var/lib/margin-admin
EXPOSE 8000
CMD ["gunicorn", "margin_admin.wsgi", "--bind", "0.0.0.0:8000", "--threads", "32", "--no-control-socket"]
