# The center. docs/deployment.md says how to make the image and the secret.
apiVersion: v1
kind: Service
metadata:
  name: sparsemeans-center
spec:
  selector:
    app.kubernetes.io/name: sparsemeans-center
  ports:
    - {name: grpc, port: 50050, targetPort: grpc}
    - {name: sites, port: 50052, targetPort: sites}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sparsemeans-center
spec:
  replicas: 1
  # A site dials one center, so a second one beside the first would answer without the sites.
  strategy: {type: Recreate}
  selector:
    matchLabels:
      app.kubernetes.io/name: sparsemeans-center
  template:
    metadata:
      labels:
        app.kubernetes.io/name: sparsemeans-center
    spec:
      # Above --drain.
      terminationGracePeriodSeconds: 70
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: center
          image: sparsemeans:0.2.0
          command:
            - fusion-center
            - serve
            - --dns=sparsemeans-node:50051
            - --accept=0.0.0.0:50052
            - --drain=60
            - --listen=0.0.0.0:50050
            - --metrics=0.0.0.0:9464
            - --tls=/tls
          ports:
            - {name: grpc, containerPort: 50050}
            - {name: sites, containerPort: 50052}
            - {name: metrics, containerPort: 9464}
          # The kubelet's gRPC probe has no client certificate.
          readinessProbe:
            tcpSocket: {port: grpc}
          resources:
            requests: {cpu: 500m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tls
          # 288 is 0440: the pod's group may read the key.
          secret: {secretName: sparsemeans-center, defaultMode: 288}
