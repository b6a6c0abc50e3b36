package api

import (
	"embed"
	"net/http"
	"path"
)

//go:embed page
var page embed.FS

// pageFiles returns the status page's files by URL path. They hold no wallet data.
func pageFiles() map[string]http.Handler {
	// The system's own table is not to be trusted: Windows may call scripts plain text.
	types := map[string]string{
		".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8",
		".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
	}
	files := make(map[string]http.Handler)
	entries, _ := page.ReadDir("page") // embedded files cannot fail to be read
	for _, entry := range entries {
		body, _ := page.ReadFile(path.Join("page", entry.Name()))
		files["/"+entry.Name()] = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			write(w, http.StatusOK, types[path.Ext(entry.Name())], body)
		})
	}
	files["/"] = files["/index.html"]
	return files
}
