package api

import (
	"cmp"
	"encoding"
	"encoding/json"
	"path"
	"reflect"
	"strings"
	"time"
)

// A schema describes a JSON value, in the dialect of OpenAPI 3.0.
type schema struct {
	Ref        string             `json:"$ref,omitempty"`
	AllOf      []*schema          `json:"allOf,omitempty"`
	Type       string             `json:"type,omitempty"`
	Format     string             `json:"format,omitempty"`
	Nullable   bool               `json:"nullable,omitempty"`
	Default    json.RawMessage    `json:"default,omitempty"`
	Items      *schema            `json:"items,omitempty"`
	Properties map[string]*schema `json:"properties,omitempty"`
	Required   []string           `json:"required,omitempty"`
	Values     *schema            `json:"additionalProperties,omitempty"`
}

// schemas describes Go types as package json encodes them.
type schemas struct {
	named map[string]*schema
	names map[reflect.Type]string
}

func newSchemas() *schemas {
	return &schemas{named: make(map[string]*schema), names: make(map[reflect.Type]string)}
}

// ofAnswer gives each struct a name, and requires the fields that are always sent.
func (s *schemas) ofAnswer(t reflect.Type) *schema { return schemaOf(t, s.namedObject) }

// ofRequest requires no field: the node says what is missing.
func (s *schemas) ofRequest(t reflect.Type) *schema {
	return schemaOf(t, func(t reflect.Type) *schema {
		object := objectOf(t, s.ofRequest)
		object.Required = nil
		return object
	})
}

func (s *schemas) namedObject(t reflect.Type) *schema {
	if t.NumField() == 0 || t.Name() == "" {
		return objectOf(t, s.ofAnswer)
	}
	name, known := s.names[t]
	if !known {
		name = capitalize(t.Name())
		if s.named[name] != nil {
			name = capitalize(path.Base(t.PkgPath())) + name
		}
		// Named before its fields are described, as they may lead back to it.
		s.names[t] = name
		s.named[name] = new(schema)
		*s.named[name] = *objectOf(t, s.ofAnswer)
	}
	return &schema{Ref: "#/components/schemas/" + name}
}

func capitalize(name string) string { return strings.ToUpper(name[:1]) + name[1:] }

func schemaOf(t reflect.Type, ofStruct func(reflect.Type) *schema) *schema {
	if t.Kind() == reflect.Pointer {
		return nullable(schemaOf(t.Elem(), ofStruct))
	}
	if items, isList := t.MethodByName("Items"); isList { // spvnode.List
		return schemaOf(items.Type.Out(0), ofStruct)
	}
	if t == reflect.TypeFor[time.Time]() {
		return &schema{Type: "string", Format: "date-time"}
	}
	if t.Implements(reflect.TypeFor[encoding.TextMarshaler]()) {
		return &schema{Type: "string"}
	}
	switch t.Kind() {
	case reflect.Struct:
		return ofStruct(t)
	case reflect.Map:
		return &schema{Type: "object", Values: schemaOf(t.Elem(), ofStruct)}
	case reflect.Slice, reflect.Array:
		if t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8 {
			return &schema{Type: "string", Format: "byte"}
		}
		return &schema{Type: "array", Items: schemaOf(t.Elem(), ofStruct)}
	case reflect.String:
		return &schema{Type: "string"}
	case reflect.Bool:
		return &schema{Type: "boolean"}
	case reflect.Float32, reflect.Float64:
		return &schema{Type: "number", Format: "double"}
	case reflect.Int8, reflect.Int16, reflect.Int32, reflect.Uint8, reflect.Uint16:
		return &schema{Type: "integer", Format: "int32"}
	case reflect.Int, reflect.Int64, reflect.Uint, reflect.Uint32, reflect.Uint64:
		return &schema{Type: "integer", Format: "int64"}
	default:
		return new(schema) // any value
	}
}

func nullable(s *schema) *schema {
	if s.Ref != "" {
		return &schema{AllOf: []*schema{s}, Nullable: true} // a reference can have nothing beside it
	}
	s.Nullable = true
	return s
}

func objectOf(t reflect.Type, ofField func(reflect.Type) *schema) *schema {
	object := &schema{Type: "object", Properties: make(map[string]*schema)}
	addFields(object, t, ofField)
	return object
}

func addFields(object *schema, t reflect.Type, ofField func(reflect.Type) *schema) {
	for field := range t.Fields() {
		name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		if field.Anonymous && name == "" && field.Type.Kind() == reflect.Struct {
			addFields(object, field.Type, ofField)
			continue
		}
		if !field.IsExported() || name == "-" {
			continue
		}
		name = cmp.Or(name, field.Name)
		object.Properties[name] = ofField(field.Type)
		if !strings.Contains(options, "omit") {
			object.Required = append(object.Required, name)
		}
	}
}
