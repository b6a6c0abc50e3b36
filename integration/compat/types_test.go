package compat

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/walletfile"
)

// The commands and routes print the types that a Node's methods take and return. This
// also holds the fields that the session's outputs happen to leave out.
func TestJSONFieldsOfEachRelease(t *testing.T) {
	fields := typeFields{seen: make(map[reflect.Type]bool)}
	for method := range reflect.TypeFor[*spvnode.Node]().Methods() {
		fields.add(method.Type)
	}
	fields.add(reflect.TypeFor[spvnode.Receipt]()) // only in a List, which hides it
	fields.add(reflect.TypeFor[walletfile.Account]())
	slices.Sort(fields.lines)
	requireList(t, "types.txt", fields.lines)
}

// typeFields collects a line for each JSON field of the types that it is given, and of
// those within them.
type typeFields struct {
	seen  map[reflect.Type]bool
	lines []string
}

func (f *typeFields) add(t reflect.Type) {
	if f.seen[t] {
		return
	}
	f.seen[t] = true
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Map:
		f.add(t.Elem())
	case reflect.Func:
		for in := range t.Ins() {
			f.add(in)
		}
		for out := range t.Outs() {
			f.add(out)
		}
	case reflect.Struct:
		f.addStruct(t)
	}
}

func (f *typeFields) addStruct(t reflect.Type) {
	for _, field := range reflect.VisibleFields(t) {
		name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		if name == "" || name == "-" {
			continue
		}
		line := t.String() + " " + name
		f.lines = append(f.lines, line)
		if options == "" {
			f.lines = append(f.lines, line+" is never left out")
		}
		f.add(field.Type)
	}
}
