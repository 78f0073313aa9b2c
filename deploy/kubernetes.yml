# docs/operations.md shows how to create the Secret, which holds `model.json` and `keys`.
apiVersion: apps/v1
kind: Deployment
metadata: {name: cytorisk}
spec:
  replicas: 3
  selector: {matchLabels: {app: cytorisk}}
  template:
    metadata: {labels: {app: cytorisk}}
    spec:
      # Kubernetes would otherwise set CYTORISK_PORT to the Service's URL.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 50
      containers:
        - name: cytorisk
          # Replace this with the image that you pushed.
          image: registry.example/cytorisk:VERSION
          ports: [{containerPort: 8000}]
          env:
            - {name: CYTORISK_MODEL, value: /secrets/model.json}
            - {name: CYTORISK_API_KEYS_FILE, value: /secrets/keys}
            # Half the default, to stay within the memory limit.
            - {name: CYTORISK_MAX_UPLOADS, value: "12"}
          volumeMounts: [{name: secrets, mountPath: /secrets, readOnly: true}]
          readinessProbe: {httpGet: {path: /health/ready, port: 8000}}
          livenessProbe: {httpGet: {path: /health/live, port: 8000}}
          lifecycle: {preStop: {exec: {command: [sleep, "5"]}}}
          resources: {requests: {cpu: 500m, memory: 256Mi}, limits: {memory: 1Gi}}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
      # Not a ConfigMap, because a model holds values of individual patients. A Secret holds at most 1 MiB.
      # Podman 4.3 needs `optional` to be spelled out.
      volumes: [{name: secrets, secret: {secretName: cytorisk, optional: false}}]
---
apiVersion: v1
kind: Service
metadata: {name: cytorisk}
spec:
  selector: {app: cytorisk}
  ports: [{port: 8000}]
