# The center. docs/cluster.md says how to make the image and the secret.
apiVersion: v1
kind: Service
metadata:
  name: sparsemeans-center
spec:
  selector:
    app.kubernetes.io/name: sparsemeans-center
  ports:
    - {name: grpc, port: 50050, targetPort: grpc}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sparsemeans-center
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: sparsemeans-center
  template:
    metadata:
      labels:
        app.kubernetes.io/name: sparsemeans-center
    spec:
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
            - --listen=0.0.0.0:50050
            - --metrics=0.0.0.0:9464
            - --tls=/tls
          ports:
            - {name: grpc, containerPort: 50050}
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
