{{- $policy := .Values.networkPolicy }}
{{- if $policy.enabled }}
{{- range $name := list "visibility" "transfer" "optimizer" }}
{{- $this := dict "root" $ "name" $name }}

{{- /* A rule with no peers would let everyone in, so an empty list gives no rule. */}}
{{- $ingress := list }}
{{- with $policy.callers }}
{{- $ingress = append $ingress (dict "from" . "ports" (list (dict "port" "grpc"))) }}
{{- end }}
{{- with $policy.scrapers }}
{{- $ingress = append $ingress (dict "from" . "ports" (list (dict "port" "metrics"))) }}
{{- end }}

{{- $egress := list }}
{{- if and (eq $name "optimizer") $.Values.database.secretName }}
{{- $egress = concat $egress $policy.database }}
{{- end }}
{{- if $.Values.otlpEndpoint }}
{{- $egress = concat $egress $policy.collector }}
{{- end }}
{{- if $egress }}
{{- $egress = append $egress (dict "ports" (list (dict "port" 53 "protocol" "UDP") (dict "port" 53 "protocol" "TCP"))) }}
{{- end }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "rephase.metadata" $this | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "rephase.selector" $this | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress: {{ toJson $ingress }}
  egress: {{ toJson $egress }}
{{- end }}
{{- end }}
