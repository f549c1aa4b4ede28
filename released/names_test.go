package released

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"reflect"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

// goTool runs a go command in the module's root. It builds as this test was
// built, so that the compiled packages are in the cache already.
func goTool(t *testing.T, verb string, args ...string) string {
	t.Helper()
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append([]string{"-race"}, args...)
	}
	cmd := exec.CommandContext(t.Context(), "go", append([]string{verb, "-buildvcs=false"}, args...)...)
	cmd.Dir, cmd.Stderr = "..", os.Stderr
	output, err := cmd.Output()
	check(t, err)
	return string(output)
}

func TestExportedNames(t *testing.T) {
	t.Parallel()
	exports := map[string]string{}
	var public []string
	for line := range strings.Lines(goTool(t, "list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Name}} {{.Export}}", "./...")) {
		fields := append(strings.Fields(line), "")
		path := fields[0]
		exports[path] = fields[2]
		if strings.HasPrefix(path, "ovs-lru/") && !strings.Contains(path+"/", "/internal/") && fields[1] != "main" && fields[2] != "" {
			public = append(public, path)
		}
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	var names []string
	for _, path := range public {
		pkg, err := compiled.Import(path)
		check(t, err)
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) {
				for _, line := range describe(pkg.Scope().Lookup(name)) {
					names = append(names, strings.TrimPrefix(path, "ovs-lru/")+"."+name+line)
				}
			}
		}
	}
	wantKept(t, "go-names.txt", names)
}

// describe returns a line for an object, and one for each field and method.
func describe(object types.Object) []string {
	if _, isType := object.(*types.TypeName); !isType {
		return []string{" " + spell(object.Type())}
	}
	lines, receiver := []string{" type"}, object.Type()
	switch underlying := object.Type().Underlying().(type) {
	case *types.Struct:
		for i := range underlying.NumFields() {
			if field := underlying.Field(i); field.Exported() {
				lines = append(lines, "."+field.Name()+" "+spell(field.Type()))
				if key, _, _ := strings.Cut(reflect.StructTag(underlying.Tag(i)).Get("json"), ","); key != "" {
					lines = append(lines, "."+field.Name()+" json:"+key)
				}
			}
		}
	case *types.Interface:
		// A further method would break the types that implement it.
		lines = append(lines, fmt.Sprintf(" has %d methods", underlying.NumMethods()))
	default:
		lines = append(lines, " is "+spell(underlying))
	}
	if !types.IsInterface(receiver) {
		receiver = types.NewPointer(receiver)
	}
	for method := range types.NewMethodSet(receiver).Methods() {
		if method.Obj().Exported() {
			lines = append(lines, "."+method.Obj().Name()+" "+spell(method.Type()))
		}
	}
	return lines
}

// spell writes a type without the names of parameters and packages, which may
// change without harm to a caller.
func spell(t types.Type) string {
	signature, isFunc := t.(*types.Signature)
	if !isFunc {
		return types.TypeString(t, func(*types.Package) string { return "" })
	}
	list := func(tuple *types.Tuple) string {
		var all []string
		for v := range tuple.Variables() {
			all = append(all, spell(v.Type()))
		}
		return strings.Join(all, ", ")
	}
	dots := ""
	if signature.Variadic() {
		dots = "..."
	}
	return fmt.Sprintf("func(%s%s) (%s)", list(signature.Params()), dots, list(signature.Results()))
}
