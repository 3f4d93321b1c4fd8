openapi: 3.1.0
info: {title: fgaops gateway, version: '1'}
security:
  - {caller: []}
paths:
  /forward-auth:
    description: Takes any method. X-Forwarded-Uri and X-Forwarded-Method name the request.
    get:
      operationId: forward_auth
      summary: Forward auth
      security:
        - {user: []}
      responses:
        '200': {description: Let it through}
        default: {$ref: '#/components/responses/Error'}
  /forward-auth/{path}:
    description: Takes any method and any path, as Envoy sends them.
    parameters:
      - {name: path, in: path, required: true, schema: {type: string}}
    get:
      operationId: forward_auth_by_path
      summary: Forward auth
      security:
        - {user: []}
      responses:
        '200': {description: Let it through}
        default: {$ref: '#/components/responses/Error'}
  /healthz:
    get:
      operationId: liveness
      summary: Liveness
      security: []
      responses:
        '200':
          description: The answer
          content: {text/plain: {schema: {type: string}}}
        default: {$ref: '#/components/responses/Error'}
  /readyz:
    get:
      operationId: readiness
      summary: Readiness
      security: []
      responses:
        '200':
          description: The answer
          content: {text/plain: {schema: {type: string}}}
        default: {$ref: '#/components/responses/Error'}
  /metrics:
    get:
      operationId: metrics
      summary: Prometheus metrics
      security: []
      responses:
        '200':
          description: The answer
          content: {text/plain: {schema: {type: string}}}
        default: {$ref: '#/components/responses/Error'}
  /openapi.json:
    get:
      operationId: openapi_document
      summary: This document
      security: []
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {type: object}}}
        default: {$ref: '#/components/responses/Error'}
  /namespaces/{namespace}/models:
    parameters:
      - {name: namespace, in: path, required: true, schema: {type: string}}
    get:
      operationId: list_models
      summary: List models
      parameters:
        - {name: selector, in: query, schema: {type: string}}
        - {name: history, in: query, schema: {type: boolean}}
        - {name: limit, in: query, schema: {type: integer}}
        - {name: token, in: query, schema: {type: string}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Models'}}}
        default: {$ref: '#/components/responses/Error'}
  /namespaces/{namespace}/models/{name}:
    parameters:
      - {name: namespace, in: path, required: true, schema: {type: string}}
      - {name: name, in: path, required: true, schema: {type: string}}
    get:
      operationId: get_model
      summary: One model
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Model'}}}
        default: {$ref: '#/components/responses/Error'}
  /.well-known/authzen-configuration/namespaces/{namespace}/models/{name}:
    parameters:
      - {name: namespace, in: path, required: true, schema: {type: string}}
      - {name: name, in: path, required: true, schema: {type: string}}
    get:
      operationId: authzen_metadata_by_path
      summary: AuthZEN metadata
      security: []
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Metadata'}}}
        default: {$ref: '#/components/responses/Error'}
x-paths-of-a-model:
  /.well-known/authzen-configuration:
    get:
      operationId: authzen_metadata
      summary: AuthZEN metadata
      security: []
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Metadata'}}}
        default: {$ref: '#/components/responses/Error'}
  /access/v1/evaluation:
    post:
      operationId: evaluation
      summary: One decision
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/Question'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Decision'}}}
        default: {$ref: '#/components/responses/Error'}
  /access/v1/evaluations:
    post:
      operationId: evaluations
      summary: Several decisions
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/Questions'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Decisions'}}}
        default: {$ref: '#/components/responses/Error'}
  /access/v1/search/subject:
    post:
      operationId: search_subjects
      summary: Who may
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/SubjectSearch'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Entities'}}}
        default: {$ref: '#/components/responses/Error'}
  /access/v1/search/resource:
    post:
      operationId: search_resources
      summary: On what
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/ResourceSearch'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Entities'}}}
        default: {$ref: '#/components/responses/Error'}
  /access/v1/search/action:
    post:
      operationId: search_actions
      summary: Which actions
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/ActionSearch'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Actions'}}}
        default: {$ref: '#/components/responses/Error'}
  /v1/evaluate:
    post:
      operationId: evaluate
      summary: Check
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/Check'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Decision'}}}
        default: {$ref: '#/components/responses/Error'}
  /v1/expand:
    post:
      operationId: expand
      summary: OpenFGA's userset tree
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/Expansion'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Tree'}}}
        default: {$ref: '#/components/responses/Error'}
  /v1/resources:list:
    post:
      operationId: list_resources
      summary: List resources
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/ResourcesWanted'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Resources'}}}
        default: {$ref: '#/components/responses/Error'}
  /v1/subjects:list:
    post:
      operationId: list_subjects
      summary: List subjects
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/SubjectsWanted'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Subjects'}}}
        default: {$ref: '#/components/responses/Error'}
  /v1/relationships:list:
    post:
      operationId: list_relationships
      summary: List stored relationships
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/RelationshipsWanted'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Relationships'}}}
        default: {$ref: '#/components/responses/Error'}
  /v1/relationships:write:
    post:
      operationId: write_relationships
      summary: Write relationships
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/Writes'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Count'}}}
        default: {$ref: '#/components/responses/Error'}
  /v1/relationships:delete:
    post:
      operationId: delete_relationships
      summary: Delete relationships
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/Deletes'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/Count'}}}
        default: {$ref: '#/components/responses/Error'}
  /v1/watch:
    get:
      operationId: watch
      summary: Changes; the data of each event without a name is a Change
      parameters:
        - {name: resource_type, in: query, schema: {type: string}}
        - {name: Last-Event-ID, in: header, schema: {type: string}}
      responses:
        '200':
          description: The answer
          content: {text/event-stream: {schema: {type: string}}}
        default: {$ref: '#/components/responses/Error'}
  /permissions/row-filter:
    post:
      operationId: row_filter
      summary: A SQL condition
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/RowFilterWanted'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/RowFilter'}}}
        default: {$ref: '#/components/responses/Error'}
  /v1/data/trino/allow:
    post:
      operationId: trino_allow
      summary: Trino's opa.policy.uri
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/TrinoInput'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/TrinoVerdict'}}}
        default: {$ref: '#/components/responses/Error'}
      security:
        - {caller: []}
        - {callerInQuery: []}
  /v1/data/trino/batch:
    post:
      operationId: trino_batch
      summary: Trino's opa.policy.batched-uri
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/TrinoInput'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/TrinoIndexes'}}}
        default: {$ref: '#/components/responses/Error'}
      security:
        - {caller: []}
        - {callerInQuery: []}
  /v1/data/trino/rowFilters:
    post:
      operationId: trino_row_filters
      summary: Trino's opa.policy.row-filters-uri
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/TrinoInput'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/TrinoFilters'}}}
        default: {$ref: '#/components/responses/Error'}
      security:
        - {caller: []}
        - {callerInQuery: []}
  /v1/data/trino/columnMask:
    post:
      operationId: trino_column_mask
      summary: Trino's opa.policy.column-masking-uri
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/TrinoInput'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/TrinoMask'}}}
        default: {$ref: '#/components/responses/Error'}
      security:
        - {caller: []}
        - {callerInQuery: []}
  /v1/data/trino/batchColumnMasks:
    post:
      operationId: trino_column_masks
      summary: Trino's opa.policy.batch-column-masking-uri
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/TrinoInput'}}}
      responses:
        '200':
          description: The answer
          content: {application/json: {schema: {$ref: '#/components/schemas/TrinoMasks'}}}
        default: {$ref: '#/components/responses/Error'}
      security:
        - {caller: []}
        - {callerInQuery: []}
components:
  securitySchemes:
    caller: {type: http, scheme: bearer}
    callerInQuery: {type: apiKey, in: query, name: token}
    user: {type: http, scheme: bearer, bearerFormat: JWT}
  responses:
    Error:
      description: An error
      content:
        application/json:
          schema:
            type: object
            required: [error]
            properties:
              error: {$ref: '#/components/schemas/Error'}
              filter_expression: {type: string, enum: [1=0]}
            additionalProperties: false
  schemas:
    Models:
      type: object
      required: [models, page]
      properties:
        models: {type: array, items: {$ref: '#/components/schemas/Model'}}
        page: {$ref: '#/components/schemas/Page'}
        context: {$ref: '#/components/schemas/Truncation'}
      additionalProperties: false
    Question:
      type: object
      required: [subject, action, resource]
      properties:
        subject: {$ref: '#/components/schemas/Entity'}
        action: {$ref: '#/components/schemas/Action'}
        resource: {$ref: '#/components/schemas/Entity'}
        context: {$ref: '#/components/schemas/Context'}
        contextual_relationships: {type: array, items: {$ref: '#/components/schemas/RelationshipIn'}}
        consistency: {$ref: '#/components/schemas/Consistency'}
        authorization_model_id: {type: string}
    Questions:
      description: Its own fields are the defaults of each evaluation.
      type: object
      properties:
        subject: {$ref: '#/components/schemas/Entity'}
        action: {$ref: '#/components/schemas/Action'}
        resource: {$ref: '#/components/schemas/Entity'}
        context: {$ref: '#/components/schemas/Context'}
        contextual_relationships: {type: array, items: {$ref: '#/components/schemas/RelationshipIn'}}
        consistency: {$ref: '#/components/schemas/Consistency'}
        authorization_model_id: {type: string}
        evaluations: {type: array, items: {$ref: '#/components/schemas/PartOfAQuestion'}}
        options:
          type: object
          properties:
            evaluations_semantic:
              type: string
              enum: [execute_all, deny_on_first_deny, permit_on_first_permit]
    PartOfAQuestion:
      type: object
      properties:
        subject: {$ref: '#/components/schemas/Entity'}
        action: {$ref: '#/components/schemas/Action'}
        resource: {$ref: '#/components/schemas/Entity'}
        context: {$ref: '#/components/schemas/Context'}
        contextual_relationships: {type: array, items: {$ref: '#/components/schemas/RelationshipIn'}}
        consistency: {$ref: '#/components/schemas/Consistency'}
        authorization_model_id: {type: string}
    Decisions:
      description: A request without evaluations gets one decision.
      type: object
      minProperties: 1
      properties:
        evaluations: {type: array, items: {$ref: '#/components/schemas/Decision'}}
        decision: {type: boolean}
        context: {$ref: '#/components/schemas/Explanation'}
      additionalProperties: false
    SubjectSearch:
      type: object
      required: [subject, action, resource]
      properties:
        subject: {$ref: '#/components/schemas/Entity'}
        action: {$ref: '#/components/schemas/Action'}
        resource: {$ref: '#/components/schemas/Entity'}
        context: {$ref: '#/components/schemas/Context'}
        contextual_relationships: {type: array, items: {$ref: '#/components/schemas/RelationshipIn'}}
        consistency: {$ref: '#/components/schemas/Consistency'}
        authorization_model_id: {type: string}
        page: {$ref: '#/components/schemas/PageWanted'}
    Entities:
      type: object
      required: [results, page]
      properties:
        results: {type: array, items: {$ref: '#/components/schemas/EntityParts'}}
        page: {$ref: '#/components/schemas/Page'}
        context: {$ref: '#/components/schemas/Truncation'}
      additionalProperties: false
    ResourceSearch:
      type: object
      required: [subject, action]
      properties:
        subject: {$ref: '#/components/schemas/Entity'}
        action: {$ref: '#/components/schemas/Action'}
        resource: {$ref: '#/components/schemas/Entity'}
        context: {$ref: '#/components/schemas/Context'}
        contextual_relationships: {type: array, items: {$ref: '#/components/schemas/RelationshipIn'}}
        consistency: {$ref: '#/components/schemas/Consistency'}
        authorization_model_id: {type: string}
        resource_type: {type: string}
        page: {$ref: '#/components/schemas/PageWanted'}
    ActionSearch:
      type: object
      required: [subject, resource]
      properties:
        subject: {$ref: '#/components/schemas/Entity'}
        resource: {$ref: '#/components/schemas/Entity'}
        context: {$ref: '#/components/schemas/Context'}
        contextual_relationships: {type: array, items: {$ref: '#/components/schemas/RelationshipIn'}}
        consistency: {$ref: '#/components/schemas/Consistency'}
        authorization_model_id: {type: string}
        page: {$ref: '#/components/schemas/PageWanted'}
    Actions:
      type: object
      required: [results, page]
      properties:
        results:
          type: array
          items:
            type: object
            required: [name]
            properties: {name: {type: string}}
            additionalProperties: false
        page: {$ref: '#/components/schemas/Page'}
        context: {$ref: '#/components/schemas/Truncation'}
      additionalProperties: false
    Check:
      type: object
      required: [subject, relation, resource]
      properties:
        subject: {$ref: '#/components/schemas/Entity'}
        relation: {type: string}
        resource: {$ref: '#/components/schemas/Entity'}
        context: {$ref: '#/components/schemas/Context'}
        contextual_relationships: {type: array, items: {$ref: '#/components/schemas/RelationshipIn'}}
        consistency: {$ref: '#/components/schemas/Consistency'}
        authorization_model_id: {type: string}
      additionalProperties: false
    Expansion:
      type: object
      required: [resource, relation]
      properties:
        resource: {$ref: '#/components/schemas/Entity'}
        relation: {type: string}
        context: {$ref: '#/components/schemas/Context'}
        contextual_relationships: {type: array, items: {$ref: '#/components/schemas/RelationshipIn'}}
        consistency: {$ref: '#/components/schemas/Consistency'}
        authorization_model_id: {type: string}
      additionalProperties: false
    Tree:
      type: object
      required: [tree]
      properties: {tree: {type: object, required: [root]}}
      additionalProperties: false
    ResourcesWanted:
      type: object
      required: [subject, relation, resource_type]
      properties:
        subject: {$ref: '#/components/schemas/Entity'}
        relation: {type: string}
        resource_type: {type: string}
        context: {$ref: '#/components/schemas/Context'}
        contextual_relationships: {type: array, items: {$ref: '#/components/schemas/RelationshipIn'}}
        consistency: {$ref: '#/components/schemas/Consistency'}
        authorization_model_id: {type: string}
        page: {$ref: '#/components/schemas/PageWanted'}
      additionalProperties: false
    Resources:
      type: object
      required: [resources, page]
      properties:
        resources: {type: array, items: {type: string}}
        page: {$ref: '#/components/schemas/Page'}
        context: {$ref: '#/components/schemas/Truncation'}
      additionalProperties: false
    SubjectsWanted:
      type: object
      required: [resource, relation]
      properties:
        resource: {$ref: '#/components/schemas/Entity'}
        relation: {type: string}
        subject_type: {type: string}
        context: {$ref: '#/components/schemas/Context'}
        contextual_relationships: {type: array, items: {$ref: '#/components/schemas/RelationshipIn'}}
        consistency: {$ref: '#/components/schemas/Consistency'}
        authorization_model_id: {type: string}
        page: {$ref: '#/components/schemas/PageWanted'}
      additionalProperties: false
    Subjects:
      type: object
      required: [subjects, page]
      properties:
        subjects: {type: array, items: {type: string}}
        page: {$ref: '#/components/schemas/Page'}
        context: {$ref: '#/components/schemas/Truncation'}
      additionalProperties: false
    RelationshipsWanted:
      type: object
      properties:
        subject: {$ref: '#/components/schemas/Entity'}
        relation: {type: string}
        resource: {$ref: '#/components/schemas/Entity'}
        resource_type: {type: string}
        page: {$ref: '#/components/schemas/PageWanted'}
        consistency: {$ref: '#/components/schemas/Consistency'}
        authorization_model_id: {type: string}
      additionalProperties: false
    Relationships:
      type: object
      required: [relationships, page]
      properties:
        relationships: {type: array, items: {$ref: '#/components/schemas/Relationship'}}
        page: {$ref: '#/components/schemas/Page'}
        context: {$ref: '#/components/schemas/Truncation'}
      additionalProperties: false
    Writes:
      type: object
      properties:
        relationships: {type: array, items: {$ref: '#/components/schemas/RelationshipIn'}}
        deletes: {type: array, items: {$ref: '#/components/schemas/RelationshipIn'}}
        authorization_model_id: {type: string}
      additionalProperties: false
    Deletes:
      type: object
      required: [relationships]
      properties:
        relationships: {type: array, items: {$ref: '#/components/schemas/RelationshipIn'}}
        authorization_model_id: {type: string}
      additionalProperties: false
    RowFilterWanted:
      type: object
      required: [user_id, resource]
      properties:
        user_id: {type: string}
        authorization_model_id: {type: string}
        resource:
          type: object
          required: [catalog_name, schema_name, table_name]
          properties:
            catalog_name: {type: string}
            schema_name: {type: string}
            table_name: {type: string}
    TrinoVerdict:
      type: object
      required: [result]
      properties: {result: {type: boolean}}
      additionalProperties: false
    TrinoIndexes:
      type: object
      required: [result]
      properties: {result: {type: array, items: {type: integer}}}
      additionalProperties: false
    TrinoFilters:
      type: object
      required: [result]
      properties: {result: {type: array, items: {$ref: '#/components/schemas/TrinoExpression'}}}
      additionalProperties: false
    TrinoMask:
      type: object
      properties: {result: {$ref: '#/components/schemas/TrinoExpression'}}
      additionalProperties: false
    TrinoMasks:
      type: object
      required: [result]
      properties:
        result:
          type: array
          items:
            type: object
            required: [index, viewExpression]
            properties: {index: {type: integer}, viewExpression: {$ref: '#/components/schemas/TrinoExpression'}}
            additionalProperties: false
      additionalProperties: false
    TrinoExpression:
      type: object
      required: [expression]
      properties: {expression: {type: string}}
      additionalProperties: false
    Context:
      type: object
    Consistency:
      type: string
      enum: [HIGHER_CONSISTENCY, MINIMIZE_LATENCY, UNSPECIFIED]
    Entity:
      description: type:id, type:id#relation, or its parts
      oneOf:
        - {type: string}
        - {$ref: '#/components/schemas/EntityParts'}
    EntityParts:
      type: object
      required: [type]
      properties:
        type: {type: string}
        id: {type: string}
        relation: {type: string}
        properties: {type: object}
    Action:
      oneOf:
        - {type: string}
        - {$ref: '#/components/schemas/ActionParts'}
    ActionParts:
      type: object
      required: [name]
      properties: {name: {type: string}, properties: {type: object}}
    Decision:
      type: object
      required: [decision]
      properties:
        decision: {type: boolean}
        context: {$ref: '#/components/schemas/Explanation'}
      additionalProperties: false
    Explanation:
      type: object
      properties: {reason: {type: string}, error: {$ref: '#/components/schemas/Error'}}
    Condition:
      type: object
      required: [name]
      properties: {name: {type: string}, context: {type: object}}
      additionalProperties: false
    RelationshipIn:
      type: object
      required: [subject, relation, resource]
      properties:
        subject: {$ref: '#/components/schemas/Entity'}
        relation: {type: string}
        resource: {$ref: '#/components/schemas/Entity'}
        condition: {$ref: '#/components/schemas/Condition'}
      additionalProperties: false
    Relationship:
      type: object
      required: [subject, relation, resource]
      properties:
        subject: {type: string}
        relation: {type: string}
        resource: {type: string}
        condition: {$ref: '#/components/schemas/Condition'}
    Change:
      allOf:
        - {$ref: '#/components/schemas/Relationship'}
        - type: object
          required: [operation, time]
          properties:
            operation: {enum: [write, delete]}
            time: {type: string, format: date-time}
    Count:
      type: object
      required: [count]
      properties: {count: {type: integer}}
      additionalProperties: false
    PageWanted:
      type: object
      properties: {token: {type: [string, 'null']}, limit: {type: integer}}
    Page:
      type: object
      required: [next_token, count]
      properties:
        next_token: {type: string}
        count: {type: integer}
        total: {type: integer}
      additionalProperties: false
    Truncation:
      type: object
      required: [truncated, reason]
      properties: {truncated: {type: boolean}, reason: {type: string}}
      additionalProperties: false
    Model:
      type: object
      required: [name]
      properties:
        name: {type: string}
        namespace: {type: string}
        storeId: {type: [string, 'null']}
        modelId: {type: [string, 'null']}
        labels: {type: object}
    Metadata:
      type: object
      required: [policy_decision_point, access_evaluation_endpoint]
      properties:
        policy_decision_point: {type: string}
        access_evaluation_endpoint: {type: string}
    RowFilter:
      type: object
      required: [filter_expression, filter_metadata]
      properties:
        filter_expression: {type: [string, 'null']}
        filter_metadata:
          type: object
          required: [table, user_attributes, applied_rules]
          properties:
            table: {type: string}
            user_attributes:
              type: object
              additionalProperties: {type: array, items: {type: string}}
            applied_rules:
              type: array
              items:
                type: object
                required: [rule, column, attribute, rule_id, column_name, attribute_key]
            unsettled_by: {type: string}
            error: {$ref: '#/components/schemas/Error'}
          additionalProperties: false
      additionalProperties: false
    TrinoInput:
      type: object
      required: [input]
      properties:
        input:
          type: object
          required: [context, action]
          properties:
            context: {type: object, required: [identity]}
            action: {type: object, required: [operation]}
    Error:
      type: object
      required: [code]
      properties:
        code: {type: string}
        message: {type: string}
        status: {type: integer}
        details:
          type: object
          properties:
            field: {type: string}
            value: {}
            missing: {type: array, items: {type: string}}
            expected: {type: string}
            resource: {type: string}
