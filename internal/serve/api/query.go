package api

import (
	"fmt"
	"maps"
	"math"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// A parameter is a field of an operation's Query, declared with tags:
//
//	TxID    string `query:"txid,required" doc:"the transaction's id"`
//	Timeout int    `query:"timeout" default:"30" doc:"in seconds"`
//
// The field is a string, a bool, an int64, or an int or int32, which count something
// and so cannot be negative. A pointer to one of them is nil if the parameter is
// absent. Embedded structs add their fields.
type parameter struct {
	name         string
	doc          string
	defaultValue string
	required     bool
	field        reflect.StructField
}

func parametersOf(query reflect.Type) []parameter {
	var parameters []parameter
	for _, field := range reflect.VisibleFields(query) {
		tag, ok := field.Tag.Lookup("query")
		if !ok {
			continue
		}
		name, required := strings.CutSuffix(tag, ",required")
		parameters = append(parameters, parameter{
			name:         name,
			doc:          field.Tag.Get("doc"),
			defaultValue: field.Tag.Get("default"),
			required:     required,
			field:        field,
		})
	}
	return parameters
}

func decodeQuery[Query any](rawQuery string) (Query, error) {
	var query Query
	values, err := url.ParseQuery(rawQuery)
	if err != nil {
		return query, failf(kindInvalid, "the query is malformed: %v", err)
	}
	fields := reflect.ValueOf(&query).Elem()
	parameters := parametersOf(fields.Type())
	if err := checkParameterNames(values, parameters); err != nil {
		return query, err
	}
	for _, p := range parameters {
		field := fields.FieldByIndex(p.field.Index)
		switch {
		case values.Has(p.name):
			err = p.set(field, values.Get(p.name))
		case p.defaultValue != "":
			err = p.set(field, p.defaultValue)
		case p.required:
			err = failf(kindInvalid, "give ?%s=, %s", p.name, p.doc)
		}
		if err != nil {
			return query, err
		}
	}
	return query, nil
}

// checkParameterNames keeps a mistyped ?wallet= from passing for all wallets.
func checkParameterNames(values url.Values, parameters []parameter) error {
	var known []string
	for _, p := range parameters {
		known = append(known, p.name)
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		switch {
		case len(known) == 0:
			return failf(kindInvalid, "unknown parameter %q: this route takes none", name)
		case !slices.Contains(known, name):
			return failf(kindInvalid, "unknown parameter %q: this route takes %s", name, strings.Join(known, ", "))
		case len(values[name]) > 1:
			return failf(kindInvalid, "give %q only once", name)
		}
	}
	return nil
}

func (p parameter) set(field reflect.Value, text string) error {
	if field.Kind() == reflect.Pointer {
		field.Set(reflect.New(field.Type().Elem()))
		field = field.Elem()
	}
	switch field.Kind() {
	case reflect.String:
		field.SetString(text)
	case reflect.Bool:
		value, err := strconv.ParseBool(text)
		if err != nil {
			return failf(kindInvalid, "%s must be true or false", p.name)
		}
		field.SetBool(value)
	case reflect.Int64:
		value, err := strconv.ParseInt(text, 10, 64)
		if err != nil {
			return failf(kindInvalid, "%s must be a whole number", p.name)
		}
		field.SetInt(value)
	case reflect.Int, reflect.Int32:
		count, err := strconv.ParseInt(text, 10, 64)
		if err != nil || count < 0 {
			return failf(kindInvalid, "%s must be a whole number, 0 or more", p.name)
		}
		field.SetInt(min(count, math.MaxInt32))
	default:
		return fmt.Errorf("parameter %s is declared with a type that a query cannot hold", p.name)
	}
	return nil
}

// encodeQuery returns the part of a URL from its question mark on, or nothing.
func encodeQuery[Query any](query Query) string {
	values := make(url.Values)
	fields := reflect.ValueOf(query)
	for _, p := range parametersOf(fields.Type()) {
		field := fields.FieldByIndex(p.field.Index)
		zeroIsImplied := p.defaultValue == "" && !p.required
		if field.IsZero() && (zeroIsImplied || field.Kind() == reflect.Pointer) {
			continue
		}
		values.Set(p.name, fmt.Sprint(reflect.Indirect(field)))
	}
	if len(values) == 0 {
		return ""
	}
	return "?" + values.Encode()
}

// walletQuery names the wallet that an operation is about.
type walletQuery struct {
	Wallet string `query:"wallet" doc:"the wallet's name; without it, all wallets"`
}

// txidQuery names a transaction.
type txidQuery struct {
	TxID string `query:"txid,required" doc:"the transaction's id"`
}

// pageQuery selects a part of a list, counting from its end.
type pageQuery struct {
	Limit *int `query:"limit" doc:"the most entries to return, counted from the end of the list"`
	Skip  int  `query:"skip" doc:"how many entries at the end of the list to leave out"`
}

// pageQueryOf takes a negative limit for none, as the node does.
func pageQueryOf(skip, limit int) pageQuery {
	if limit < 0 {
		return pageQuery{Skip: skip}
	}
	return pageQuery{Skip: skip, Limit: &limit}
}

// limit is negative if there is none.
func (q pageQuery) limit() int {
	if q.Limit == nil {
		return -1
	}
	return *q.Limit
}

// walletPageQuery selects a part of one of a wallet's lists.
type walletPageQuery struct {
	walletQuery
	pageQuery
}

func walletPageQueryOf(wallet string, skip, limit int) walletPageQuery {
	return walletPageQuery{walletQuery: walletQuery{Wallet: wallet}, pageQuery: pageQueryOf(skip, limit)}
}
