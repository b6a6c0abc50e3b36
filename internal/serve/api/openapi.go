package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"reflect"
	"strconv"
	"strings"

	"github.com/spvnode/spvnode"
)

// The parts of an OpenAPI 3.0 document that the API needs.
type (
	apiDocument struct {
		OpenAPI    string                             `json:"openapi"`
		Info       apiInfo                            `json:"info"`
		Paths      map[string]map[string]apiOperation `json:"paths"`
		Components apiComponents                      `json:"components"`
	}
	apiInfo struct {
		Title       string `json:"title"`
		Description string `json:"description"`
		Version     string `json:"version"`
	}
	apiComponents struct {
		Schemas         map[string]*schema           `json:"schemas"`
		SecuritySchemes map[string]apiSecurityScheme `json:"securitySchemes"`
	}
	apiSecurityScheme struct {
		Type   string `json:"type"`
		Scheme string `json:"scheme"`
	}
	apiOperation struct {
		ID          string                `json:"operationId"`
		Summary     string                `json:"summary"`
		Description string                `json:"description"`
		Scope       scope                 `json:"x-scope"`
		Security    []map[string][]string `json:"security"`
		Parameters  []apiParameter        `json:"parameters,omitempty"`
		RequestBody *apiContent           `json:"requestBody,omitempty"`
		Responses   map[string]apiContent `json:"responses"`
	}
	apiParameter struct {
		Name        string  `json:"name,omitempty"`
		In          string  `json:"in,omitempty"`
		Description string  `json:"description"`
		Required    bool    `json:"required,omitempty"`
		Schema      *schema `json:"schema"`
	}
	// apiContent is a request's body or a response.
	apiContent struct {
		Description string                  `json:"description,omitempty"`
		Required    bool                    `json:"required,omitempty"`
		Headers     map[string]apiParameter `json:"headers,omitempty"`
		Content     map[string]apiMedia     `json:"content"`
	}
	apiMedia struct {
		Schema *schema `json:"schema"`
	}
)

const (
	jsonType           = "application/json"
	securitySchemeName = "token"
)

// describeAPI makes the OpenAPI document from the routes' declarations.
func describeAPI(routes []route) apiDocument {
	schemas := newSchemas()
	schemas.ofAnswer(reflect.TypeFor[spvnode.Event]()) // for readers of the stream and of webhooks
	paths := make(map[string]map[string]apiOperation)
	for _, rt := range routes {
		if paths[rt.path] == nil {
			paths[rt.path] = make(map[string]apiOperation)
		}
		paths[rt.path][strings.ToLower(rt.method)] = describeRoute(rt, schemas)
	}
	return apiDocument{
		OpenAPI: "3.0.3",
		Info: apiInfo{
			Title:       "spvnode",
			Description: "Amounts are integer satoshis. Answers may gain fields, and events may gain types.",
			Version:     spvnode.Version,
		},
		Paths: paths,
		Components: apiComponents{
			Schemas:         schemas.named,
			SecuritySchemes: map[string]apiSecurityScheme{securitySchemeName: {Type: "http", Scheme: "bearer"}},
		},
	}
}

func describeRoute(rt route, schemas *schemas) apiOperation {
	op := apiOperation{
		ID:          rt.name,
		Summary:     rt.summary,
		Description: "Needs no token.",
		Scope:       rt.scope,
		Security:    []map[string][]string{},
		RequestBody: describeBody(rt, schemas),
		Responses: map[string]apiContent{
			strconv.Itoa(http.StatusOK): describeResult(rt, schemas),
			"default": {
				Description: "A failure",
				Content:     mediaOf(jsonType, schemas.ofAnswer(reflect.TypeFor[failure]())),
			},
		},
	}
	if rt.scope != scopePublic {
		op.Description = fmt.Sprintf("Needs a token whose scope includes `%s`.", rt.scope)
		op.Security = append(op.Security, map[string][]string{securitySchemeName: {}})
	}
	for _, p := range parametersOf(rt.queryType) {
		op.Parameters = append(op.Parameters, describeParameter(p, schemas))
	}
	return op
}

func describeParameter(p parameter, schemas *schemas) apiParameter {
	value := schemas.ofRequest(p.field.Type)
	value.Nullable = false
	if p.defaultValue != "" && value.Type == "string" {
		value.Default = json.RawMessage(strconv.Quote(p.defaultValue))
	} else {
		value.Default = json.RawMessage(p.defaultValue)
	}
	return apiParameter{Name: p.name, In: "query", Description: p.doc, Required: p.required, Schema: value}
}

func describeBody(rt route, schemas *schemas) *apiContent {
	switch {
	case rt.bodyType != reflect.TypeFor[none]():
		return &apiContent{Required: !rt.optionalBody, Content: mediaOf(jsonType, schemas.ofRequest(rt.bodyType))}
	case rt.maxBody != smallBody:
		// It reads a file from the body by itself.
		file := &schema{Type: "string", Format: "binary"}
		return &apiContent{Required: true, Content: mediaOf("application/octet-stream", file)}
	}
	return nil
}

func describeResult(rt route, schemas *schemas) apiContent {
	result := apiContent{Description: "Success"}
	switch {
	case rt.contentType == jsonType:
		result.Content = mediaOf(jsonType, &schema{Type: "object"})
	case rt.contentType != "":
		mediaType, _, _ := strings.Cut(rt.contentType, ";")
		result.Content = mediaOf(mediaType, &schema{Type: "string", Format: "binary"})
	case reflect.PointerTo(rt.resultType).Implements(reflect.TypeFor[resultReader]()):
		entries, _ := rt.resultType.FieldByName("entries") // it is a page
		result.Content = mediaOf(jsonType, schemas.ofAnswer(entries.Type))
		result.Headers = map[string]apiParameter{
			totalHeader: {Description: "the length of the whole list", Required: true, Schema: &schema{Type: "integer"}},
		}
	default:
		result.Content = mediaOf(jsonType, schemas.ofAnswer(rt.resultType))
	}
	return result
}

func mediaOf(mediaType string, s *schema) map[string]apiMedia {
	return map[string]apiMedia{mediaType: {Schema: s}}
}
