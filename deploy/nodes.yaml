# The nodes, with synthetic data. docs/deployment.md says how to make the image and the secret.
apiVersion: v1
kind: Service
metadata:
  name: sparsemeans-node
spec:
  # Headless: the name has an address for each ready node, and the center dials them all.
  clusterIP: None
  selector:
    app.kubernetes.io/name: sparsemeans-node
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: sparsemeans-node
spec:
  serviceName: sparsemeans-node
  replicas: 16
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: sparsemeans-node
  template:
    metadata:
      labels:
        app.kubernetes.io/name: sparsemeans-node
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: node
          image: sparsemeans:0.2.0
          # A pod draws its noise from its name, so it holds the same data after a restart.
          command: [machine-node, serve, --synthetic, --listen=0.0.0.0:50051, --tls=/tls]
          ports:
            - {name: grpc, containerPort: 50051}
          # The kubelet's gRPC probe has no client certificate.
          readinessProbe:
            tcpSocket: {port: grpc}
          resources:
            requests: {cpu: 50m, memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tls
          # 288 is 0440: the pod's group may read the key.
          secret: {secretName: sparsemeans-node, defaultMode: 288}
        - name: tmp
          emptyDir: {}
