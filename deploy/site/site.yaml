# One site with real data, in its own cluster. It dials the center, and so needs no Service.
# docs/deployment.md says how to make the image, the secret and the claim.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sparsemeans-site
spec:
  replicas: 1
  # The center refuses a second node of one name.
  strategy: {type: Recreate}
  selector:
    matchLabels:
      app.kubernetes.io/name: sparsemeans-site
  template:
    metadata:
      labels:
        app.kubernetes.io/name: sparsemeans-site
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: node
          image: sparsemeans:0.2.0
          command:
            - machine-node
            - serve
            - --data=/data/site.gz
            - --catalog=/data/catalog.tsv
            - --dial=hub.example.org:50052
            - --tls=/tls
          resources:
            requests: {cpu: 500m, memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data, readOnly: true}
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: sparsemeans-data, readOnly: true}
        - name: tls
          # 288 is 0440: the pod's group may read the key.
          secret: {secretName: sparsemeans-site, defaultMode: 288}
        - name: tmp
          emptyDir: {}
