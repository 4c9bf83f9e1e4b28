import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.URLDecoder;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;
import org.apache.jena.query.Dataset;
import org.apache.jena.query.DatasetFactory;
import org.apache.jena.query.Query;
import org.apache.jena.query.QueryExecution;
import org.apache.jena.query.QueryFactory;
import org.apache.jena.query.ResultSetFormatter;
import org.apache.jena.query.Syntax;
import org.apache.jena.sparql.core.DatasetDescription;
import org.apache.jena.sparql.core.DynamicDatasets;
import org.apache.jena.system.Txn;
import org.apache.jena.update.UpdateAction;

/** Jena's query engine behind the SPARQL protocol's POST forms. Debian does not package Fuseki. */
final class JenaEndpoint {
    private static final Dataset STORE = DatasetFactory.createTxnMem();

    public static void main(String[] args) throws IOException {
        var address = new InetSocketAddress(InetAddress.getLoopbackAddress(), Integer.parseInt(args[0]));
        HttpServer server = HttpServer.create(address, 0);
        server.createContext("/sparql", JenaEndpoint::handle);
        server.start();
        System.out.println("listening");
    }

    private static void handle(HttpExchange exchange) throws IOException {
        String form = new String(exchange.getRequestBody().readAllBytes(), StandardCharsets.UTF_8);
        var body = new ByteArrayOutputStream();
        int status = 200;
        try {
            values(form, "update").forEach(it -> Txn.executeWrite(STORE, () -> UpdateAction.parseExecute(it, STORE)));
            values(form, "query").forEach(it -> Txn.executeRead(STORE, () -> answer(it, form, body)));
            exchange.getResponseHeaders().set("Content-Type", "application/sparql-results+json");
        } catch (RuntimeException error) {
            status = 400;
            body.reset();
            body.write(error.toString().getBytes(StandardCharsets.UTF_8));
        }
        exchange.sendResponseHeaders(status, body.size() == 0 ? -1 : body.size());
        body.writeTo(exchange.getResponseBody());
        exchange.close();
    }

    private static void answer(String text, String form, OutputStream body) {
        Query query = QueryFactory.create(text, Syntax.syntaxSPARQL_11);
        var graphs = DatasetDescription.create(values(form, "default-graph-uri"), values(form, "named-graph-uri"));
        Dataset data = graphs.isEmpty() ? STORE : DynamicDatasets.dynamicDataset(graphs, STORE, false);
        try (QueryExecution execution = QueryExecution.create(query, data)) {
            if (query.isAskType()) {
                ResultSetFormatter.outputAsJSON(body, execution.execAsk());
            } else {
                ResultSetFormatter.outputAsJSON(body, execution.execSelect());
            }
        }
    }

    private static List<String> values(String form, String name) {
        List<String> values = new ArrayList<>();
        for (String field : form.split("&")) {
            if (field.startsWith(name + "=")) {
                values.add(URLDecoder.decode(field.substring(name.length() + 1), StandardCharsets.UTF_8));
            }
        }
        return values;
    }
}
