# One edge server: the workers that run vehicles' tasks. Copy it for each site, with your own image and functions.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  selector:
    matchLabels: { app: worker }
  template:
    metadata:
      labels: { app: worker }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: worker
          image: roadtwin-worker
          args: [worker, "onboard.demo.signs:read_signs", --host, 0.0.0.0, --port, "8001"]
          env:
            - name: ROADTWIN_SECRET
              valueFrom:
                secretKeyRef: { name: roadtwin, key: secret }
          ports:
            - { name: http, containerPort: 8001 }
          resources:
            requests: { cpu: "1", memory: 512Mi }
            limits: { memory: 2Gi }
          startupProbe:
            httpGet: { path: /v2/health/live, port: 8001 }
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: { path: /v2/health/ready, port: 8001 }
            periodSeconds: 2
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { path: /v2/health/live, port: 8001 }
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            preStop: # Connections keep coming until every node has dropped this endpoint.
              exec: { command: [sleep, "5"] }
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            readOnlyRootFilesystem: true
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata:
  name: worker
spec:
  selector: { app: worker }
  ports:
    - { name: http, port: 8001 }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: worker
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: worker }
  minReplicas: 1
  maxReplicas: 8
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 60 }
