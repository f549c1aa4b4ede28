# ovs-lru-agent beside the Open vSwitch of each node.  As it stands it suits
# ovn-kubernetes; docs/agent.md has the path and the user for the others.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: ovs-lru-agent
  namespace: kube-system
  labels:
    app.kubernetes.io/name: ovs-lru-agent
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: ovs-lru-agent
  template:
    metadata:
      labels:
        app.kubernetes.io/name: ovs-lru-agent
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9478"
    spec:
      # The kernel shows a datapath only in its own network namespace.
      hostNetwork: true
      automountServiceAccountToken: false
      enableServiceLinks: false
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      containers:
        - name: agent
          # Push the result of 'make image' to your registry, and name it here.
          image: localhost/ovs-lru-agent:latest
          imagePullPolicy: IfNotPresent
          args:
            - --web.listen-address=[$(NODE_IP)]:9478
            # - --tune-max-idle
          env:
            - name: NODE_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.hostIP
          ports:
            - name: metrics
              containerPort: 9478
          livenessProbe:
            httpGet:
              path: /healthz
              port: metrics
            timeoutSeconds: 5
          readinessProbe:
            httpGet:
              path: /readyz
              port: metrics
            timeoutSeconds: 5
          resources:
            requests:
              cpu: 10m
              memory: 32Mi
            limits:
              memory: 256Mi
          securityContext:
            # The owner of the switch's sockets, who needs no capability to use them.
            runAsUser: 0
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
            readOnlyRootFilesystem: true
            seccompProfile:
              type: RuntimeDefault
          volumeMounts:
            - name: sockets
              mountPath: /var/run/openvswitch
              readOnly: true
      volumes:
        - name: sockets
          hostPath:
            path: /var/run/openvswitch
            type: Directory
