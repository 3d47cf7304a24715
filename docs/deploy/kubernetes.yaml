# Queue mode: a main instance, and workers with the launcher beside each.
# Needs the Services "redis" and "postgres", the Secret "n8n", and the launcher's image in a registry of yours.
# Its pods meet the Pod Security Standard "restricted".
apiVersion: v1
kind: ConfigMap
metadata:
  name: n8n
data:
  EXECUTIONS_MODE: queue
  # The main instance then runs no Code node, and needs no launcher.
  OFFLOAD_MANUAL_EXECUTIONS_TO_WORKERS: "true"
  QUEUE_BULL_REDIS_HOST: redis
  DB_TYPE: postgresdb
  DB_POSTGRESDB_HOST: postgres
  N8N_RUNNERS_MODE: external
  GENERIC_TIMEZONE: UTC
---
apiVersion: v1
kind: Service
metadata:
  name: n8n-main
spec:
  selector:
    app: n8n-main
  ports:
    - port: 5678
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: n8n-main
spec:
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app: n8n-main
  template:
    metadata:
      labels:
        app: n8n-main
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        # The user of n8n's image and of the launcher's. Kubernetes can't check a user's name.
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: n8n
          image: n8nio/n8n:2.41.1
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          envFrom:
            - configMapRef:
                name: n8n
            - secretRef:
                name: n8n
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: n8n-worker
spec:
  replicas: 2
  selector:
    matchLabels:
      app: n8n-worker
  template:
    metadata:
      labels:
        app: n8n-worker
    spec:
      # Longer than the launcher's deadline of 50 s.
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        # The user of n8n's image and of the launcher's. Kubernetes can't check a user's name.
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: n8nio/n8n:2.41.1
          args: [worker]
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          envFrom:
            - configMapRef:
                name: n8n
            - secretRef:
                name: n8n
        # It finds the worker's broker at the default address, since a pod shares its loopback.
        - name: launcher
          image: task-runner-launcher:2.41.1
          env:
            - name: N8N_RUNNERS_AUTH_TOKEN
              valueFrom:
                secretKeyRef:
                  name: n8n
                  key: N8N_RUNNERS_AUTH_TOKEN
            # Code nodes take their time zone from here, not from n8n.
            - name: GENERIC_TIMEZONE
              valueFrom:
                configMapKeyRef:
                  name: n8n
                  key: GENERIC_TIMEZONE
            # Two JavaScript runners can be up at once. With this heap each, both fit under the memory limit below.
            - name: NODE_OPTIONS
              value: --max-old-space-size=256
          ports:
            - name: launcher
              containerPort: 5680
          livenessProbe:
            httpGet:
              path: /healthz
              port: launcher
            timeoutSeconds: 5
          # This holds up a broken rollout. It is no readiness probe, because a long backlog would fail that, and
          # scaling in removes pods that are not ready first: the busiest worker would go.
          startupProbe:
            httpGet:
              path: /readyz
              port: launcher
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          resources:
            # The request is for the launcher and two JavaScript runners, as ../performance.md measures them.
            requests:
              cpu: 100m
              memory: 384Mi
            limits:
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: tmp
          emptyDir:
            sizeLimit: 64Mi
