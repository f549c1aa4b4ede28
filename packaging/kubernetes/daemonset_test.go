// Package kubernetes checks the manifest against Kubernetes's own types. It is a
// module of its own so that the commands do not depend on them.
package kubernetes

import (
	"os"
	"slices"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
)

// read decodes the manifest as the API server does with strict field validation.
func read(t *testing.T) *apps.DaemonSet {
	t.Helper()
	text, err := os.ReadFile("daemonset.yaml")
	if err != nil {
		t.Fatal(err)
	}
	scheme := runtime.NewScheme()
	if err := apps.AddToScheme(scheme); err != nil {
		t.Fatal(err)
	}
	object, _, err := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer().Decode(text, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	return object.(*apps.DaemonSet)
}

func TestNamesAgree(t *testing.T) {
	spec := read(t).Spec
	selector, err := meta.LabelSelectorAsSelector(spec.Selector)
	if err != nil || selector.Empty() || !selector.Matches(labels.Set(spec.Template.Labels)) {
		t.Errorf("the selector %v does not select the pod: %v", selector, err)
	}
	pod := spec.Template.Spec
	agent := pod.Containers[0]
	if agent.VolumeMounts[0].Name != pod.Volumes[0].Name {
		t.Errorf("no volume %q", agent.VolumeMounts[0].Name)
	}
	for _, probe := range []*core.Probe{agent.LivenessProbe, agent.ReadinessProbe} {
		if probe.HTTPGet.Port.String() != agent.Ports[0].Name {
			t.Errorf("no port for %s", probe.HTTPGet.Path)
		}
	}
}

// packaging/container/check shows that the agent works with this little.
func TestLeastPrivilege(t *testing.T) {
	pod := read(t).Spec.Template.Spec
	agent := pod.Containers[0]
	s := agent.SecurityContext
	for what, granted := range map[string]bool{
		"the host's processes": pod.HostPID || pod.HostIPC,
		"the API":              *pod.AutomountServiceAccountToken,
		"privileges":           s.Privileged != nil || *s.AllowPrivilegeEscalation,
		"capabilities":         len(s.Capabilities.Add) > 0 || !slices.Contains(s.Capabilities.Drop, "ALL"),
		"files to write":       !*s.ReadOnlyRootFilesystem || !agent.VolumeMounts[0].ReadOnly || len(pod.Volumes) > 1,
	} {
		if granted {
			t.Errorf("the pod has %s", what)
		}
	}
}
