package spending

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/signer"
)

type object map[string]json.RawMessage

func (o object) names() string { return strings.Join(slices.Sorted(maps.Keys(o)), " ") }

func field[T any](t *testing.T, o object, name string) (value T) {
	require.NoError(t, json.Unmarshal(o[name], &value), name)
	return value
}

// call makes a request as a script would, with no types of ours.
func (w *world) call(status int, route, body string) (answer object) {
	w.t.Helper()
	read := func(name string) string {
		text, err := os.ReadFile(filepath.Join(w.dir, "regtest", name))
		require.NoError(w.t, err)
		return strings.TrimSpace(string(text))
	}
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(w.t.Context(), method, read(".url")+path, strings.NewReader(body))
	require.NoError(w.t, err)
	request.Header.Set("Authorization", "Bearer "+read(".cookie"))
	response, err := http.DefaultClient.Do(request)
	require.NoError(w.t, err)
	defer response.Body.Close()
	require.NoError(w.t, json.NewDecoder(response.Body).Decode(&answer))
	require.Equal(w.t, status, response.StatusCode, "%s", answer["error"])
	return answer
}

func TestTheRoutesKeepTheirNames(t *testing.T) {
	t.Parallel()
	w := newWorld(t).withBtcd()
	keys := w.fund("default", signer.WSHMulti, 1_000_000)
	w.daemon()
	w.sync()
	paying := func(payment, rest string) string {
		return fmt.Sprintf(`{"payments": [{"address": %q, %s}]%s}`, w.shop.Address(0, 0), payment, rest)
	}
	for _, body := range []string{
		`{}`,
		paying(`"value_sat": 5000`, ""),
		paying(`"value_sat": -5000`, `, "fee_rate": 2`),
		paying(`"value_sat": 5000`, `, "fee_rate": -2`),
		paying(`"value_sat": 5000, "all": true`, `, "fee_rate": 2`),
		paying(`"value_sat": 9223372036854775807`, `, "fee_rate": 2`),
	} {
		w.call(http.StatusBadRequest, "POST /v1/spend", body)
	}
	w.call(http.StatusNotFound, "POST /v1/spend", paying(`"all": true`, `, "fee_rate": 2, "wallet": "other"`))
	w.call(http.StatusBadRequest, "POST /v1/psbt/show", `{"psbts": []}`)

	draft := w.call(http.StatusOK, "POST /v1/spend", paying(`"value_sat": 50000`, `, "fee_rate": 2`))
	require.Equal(t, "complete draft fee_rate fee_sat inputs outputs psbt vsize warnings", draft.names())
	require.Equal(t, "address complete missing signatures_needed signed txid value_sat vout wallet",
		field[[]object](t, draft, "inputs")[0].names())
	require.Regexp(t, "^address change script value_sat( wallet)?$", field[[]object](t, draft, "outputs")[0].names())

	copies := keys.SignEach(field[[]byte](t, draft, "psbt"))
	signed := fmt.Sprintf(`{"psbts": [%q, %q]}`,
		base64.StdEncoding.EncodeToString(copies[0]), base64.StdEncoding.EncodeToString(copies[1]))
	require.True(t, field[bool](t, w.call(http.StatusOK, "POST /v1/psbt/show", signed), "complete"))
	txid := w.call(http.StatusOK, "POST /v1/broadcast", signed)["txid"]
	require.Equal(t, txid, w.call(http.StatusOK, "POST /v1/bump", fmt.Sprintf(`{"txid": %s, "fee_rate": 9}`, txid))["replaces"])

	for _, route := range []string{"GET /v1/fees", "GET /v1/fees/known"} {
		require.Equal(t, "age_seconds blocks fast fetching minimum normal peers slow source",
			w.call(http.StatusOK, route, "").names())
	}
}
